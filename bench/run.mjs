// Runs the named benchmarks, or all of them, and exits with 1 if a target is missed. Usage: npm run bench [-- NAME…
// [OPTION…]]. Only twins has options.
import { cpus } from 'node:os';

const BENCHMARKS = [
  'gate',
  'endpoints',
  'twins',
  'noise',
  'proxy',
  'grpc',
  'latency',
  'connections',
  'h2spec',
  'memory',
  'mirror',
  'rollback',
  'recovery',
  'drops',
  'routers',
  'quiet',
  'revert',
  'releases',
  'startup',
  'backtest',
];
const args = process.argv.slice(2);
const firstOption = args.findIndex((arg) => arg.startsWith('-'));
const options = firstOption > 0 && args.includes('twins') ? args.splice(firstOption) : [];
const names = args.length > 0 ? args : BENCHMARKS;
const unknown = names.find((name) => !BENCHMARKS.includes(name));
if (unknown) {
  console.error(`There is no benchmark "${unknown}"; there are ${BENCHMARKS.join(', ')}.`);
  process.exit(2);
}

console.log(`${cpus().length} cores (${cpus()[0].model}), Node ${process.version}`);
for (const name of names) {
  const { title, run } = await import(`./${name}.mjs`);
  console.log(`\n${name}: ${title}`);
  const { rows, target, met } = await run(options);
  console.table(rows);
  console.log(`Target: ${target}. ${met ? 'Met' : 'MISSED'}.`);
  if (!met) process.exitCode = 1;
}
