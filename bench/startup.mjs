// Measures the start-up time of the commands that need no server.
import { spawnSync } from 'node:child_process';
import { root, scratch } from '../test/support/helpers.mjs';
import { CLI, isolatedEnv } from '../test/support/processes.mjs';
import { median, scoped, timeRows } from './tools.mjs';

export const title = 'how soon commands that need no server answer';

const RUNS = 21;
/** A YAML document whose aliases expand exponentially. */
const ALIAS_BOMB = Array.from({ length: 30 }, (_, i) => {
  const items = i === 0 ? ['x'] : Array(9).fill(`*k${i - 1}`);
  return `k${i}: &k${i} [${items.join()}]`;
}).join('\n');

export const run = () =>
  scoped((context) => {
    const { write } = scratch(context);
    const commands = {
      'Node alone': [0, '-e', '0'],
      '--help': [0, CLI, '--help'],
      'validate a spec': [0, CLI, 'validate', 'examples/production.yaml'],
      'validate a gateway config': [0, CLI, 'validate', 'examples/resilient-gateway.yaml'],
      'refuse an alias bomb': [2, CLI, 'validate', write('bomb.yaml', ALIAS_BOMB)],
      'refuse 100 MB': [2, CLI, 'validate', write('large.yaml', '- a\n'.repeat(25e6))],
    };
    const series = Object.fromEntries(Object.keys(commands).map((name) => [name, []]));
    for (let i = 0; i < RUNS; i++) {
      for (const [name, [expected, ...args]] of Object.entries(commands)) {
        const began = performance.now();
        const { status, stderr } = spawnSync(process.execPath, args, { cwd: root, env: isolatedEnv() });
        if (status !== expected) throw new Error(`${name} exited ${status}: ${stderr}`);
        series[name].push(performance.now() - began);
      }
    }
    return {
      rows: timeRows(series),
      target: 'a median under 300 ms for each',
      met: Object.values(series).every((times) => median(times) < 300),
    };
  });
