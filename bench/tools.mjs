// Helpers that the benchmarks share, for measuring processes and for printing results.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { findTemporal } from '../dist/src/runtime/embedded/binary.js';
import { cleanups } from '../test/support/helpers.mjs';
import { startTemporal } from '../test/support/processes.mjs';

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Keeps every thread of a process on one core. */
export const pin = (pid, core) => execFileSync('taskset', ['-apc', `${core}`, `${pid}`]);

const TICKS_PER_SECOND = 100;

/** Returns the CPU time of all threads of a process, in user and kernel mode. */
export function cpuSeconds(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
}

/** Returns the resident memory of a process in MB. With the field `VmHWM`, it returns the peak. */
export const residentMb = (pid, field = 'VmRSS') =>
  Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;

/** The options that start a gateway with the heap probe, which `retainedMb` needs. */
export const PROBED = {
  ownProcess: true,
  env: { NODE_OPTIONS: `--expose-gc --import ${new URL('heap-probe.mjs', import.meta.url)}` },
};

/** Forces a garbage collection, and returns the MB still in use. `nth` numbers the calls for one process, from 1. */
export async function retainedMb({ daemon: { proc } }, nth) {
  process.kill(proc.pid, 'SIGUSR2');
  return Number((await proc.says(new RegExp(`retained ${nth}: (\\d+)`)))[1]) / 2 ** 20;
}

/** Calls `work` with a context like a test's, and then stops all that it started. */
export async function scoped(work) {
  const context = cleanups();
  try {
    return await work(context);
  } finally {
    await context.run();
  }
}

export const withTemporal = (work) =>
  scoped(async (context) => work({ ...(await startTemporal(context)), program: await findTemporal(console.error) }));

/** Turns named lists of times in ms into table rows, each with the ratio of its median to that of the first. */
export function timeRows(series) {
  const baseline = median(Object.values(series)[0]);
  const row = (times) => ({
    runs: times.length,
    'median ms': Math.round(median(times)),
    'worst ms': Math.round(Math.max(...times)),
    'ratio of medians': Number((median(times) / baseline).toFixed(2)),
  });
  return Object.fromEntries(Object.entries(series).map(([name, times]) => [name, row(times)]));
}
