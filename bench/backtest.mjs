import { pathToFileURL } from 'node:url';
import { GENERATED_CAPACITY, generatedTrace } from '../dist/src/scaling/backtest/generated.js';
import { scratch } from '../test/support/helpers.mjs';
import { csvOf } from '../test/support/load-traces.mjs';
import { slipway } from '../test/support/processes.mjs';
import { median, scoped } from './tools.mjs';

export const title = '`slipway backtest` on a CSV of generated one-minute points, with its HTML report';

const RUNS = { 6: 3, 60: 3, 600: 1 };
const PRINT_USAGE = "process.on('exit', () => console.error('usage', JSON.stringify(process.resourceUsage())));";

async function measure(context, days) {
  const { dir, write } = scratch(context);
  const { points } = generatedTrace(days);
  const args = ['backtest', write('load.csv', csvOf(points)), '--capacity', `${GENERATED_CAPACITY}`];
  const env = { NODE_OPTIONS: `--import=${pathToFileURL(write('usage.mjs', PRINT_USAGE))}` };
  const runs = [];
  while (runs.length < RUNS[days]) {
    const started = performance.now();
    const { code, stderr } = await slipway(context, [...args, '--report', `${dir}/report.html`], { env }).exited;
    if (code !== 0) throw new Error(`The backtest exited with ${code}:\n${stderr}`);
    const { userCPUTime, systemCPUTime, maxRSS } = JSON.parse(/^usage (.*)$/m.exec(stderr)[1]);
    runs.push({ wall: (performance.now() - started) / 1e3, cpu: (userCPUTime + systemCPUTime) / 1e6, maxRSS });
  }
  const seconds = (key) => Number(median(runs.map((one) => one[key])).toFixed(2));
  const peak = Math.round((Math.max(...runs.map(({ maxRSS }) => maxRSS)) * 1024) / 1e6);
  return {
    points: points.length,
    runs: runs.length,
    'wall s': seconds('wall'),
    'CPU s': seconds('cpu'),
    'peak MB': peak,
  };
}

export async function run() {
  const rows = {};
  for (const days of Object.keys(RUNS)) rows[`${days} days`] = await scoped((one) => measure(one, Number(days)));
  // Growth is judged by CPU time, which other work on the machine disturbs less.
  const growths = Object.values(rows).map((row, i, all) => {
    if (i > 0) row['times the CPU of the row above'] = Number((row['CPU s'] / all[i - 1]['CPU s']).toFixed(1));
    return row['times the CPU of the row above'] ?? 1;
  });
  const sixty = rows['60 days'];
  return {
    rows,
    target: '60 days in under 10 s and 300 MB, and ten times the data in at most twelve times the time',
    met: Math.max(sixty['wall s'], sixty['CPU s']) < 10 && sixty['peak MB'] < 300 && Math.max(...growths) <= 12,
  };
}
