// Measures wrong verdicts by releasing real programs against identical copies ("twins"), and slower or broken ones.
// Options: --programs A,B --kinds twin,slower,broken --rates N,N --repeats N --pool N --limit MINUTES.
import { setMaxListeners } from 'node:events';
import { constants, cpus } from 'node:os';
import { scoped } from './tools.mjs';
import { readOptions, releasesOf } from './twins/plan.mjs';
import { PROGRAMS, startCopy } from './twins/programs.mjs';
import { lineOf, score } from './twins/score.mjs';
import { startSlipway } from './twins/slipway.mjs';
import { warm } from './twins/traffic.mjs';

export const title = 'real programs released against fresh copies of themselves, with default settings';

const INTERRUPTS = ['SIGINT', 'SIGTERM', 'SIGHUP'];

/** Waits for all tasks. The first failure aborts the others, and is thrown only when they have all cleaned up. */
async function allOrAbort(tasks, controller) {
  await Promise.all(tasks.map((task) => task.catch((error) => controller.abort(error))));
  controller.signal.throwIfAborted();
}

/** Starts each program's share of the stable instances. All are warmed first, so that warming disturbs no release. */
async function startStables(context, { programs, pool }, releases, controller) {
  const stables = [];
  for (const program of programs) {
    const wanted = releases.filter((release) => release.program === program).length;
    for (let number = 1; number <= Math.min(wanted, Math.ceil(pool / programs.length)); number++) {
      controller.signal.throwIfAborted();
      stables.push({ program, number, url: await startCopy(context, PROGRAMS[program]) });
    }
  }
  await allOrAbort(
    stables.map(({ program, url }) => warm(url, PROGRAMS[program], controller.signal)),
    controller,
  );
  return stables;
}

/**
 * Runs up to `pool` releases at once, each on an idle stable instance of its program. A lane that finds no such pair
 * ends, and leaves the remaining releases to the lanes that hold the instances.
 */
async function inPool({ pool, releases, stables, controller }, work) {
  const waiting = new Set(releases);
  const idle = new Set(stables);
  const stableFor = (release) => [...idle].find(({ program }) => program === release.program);
  async function lane() {
    for (let release = [...waiting].find(stableFor); release; release = [...waiting].find(stableFor)) {
      const stable = stableFor(release);
      waiting.delete(release);
      idle.delete(stable);
      await work(release, stable);
      idle.add(stable);
    }
  }
  await allOrAbort(Array.from({ length: pool }, lane), controller);
}

/** Returns a function that describes the time since this call, and how busy the machine was meanwhile. */
function stopwatch() {
  const idleMs = () => cpus().reduce((sum, { times }) => sum + times.idle, 0) / cpus().length;
  const began = performance.now();
  const idleBefore = idleMs();
  return () => {
    const ms = performance.now() - began;
    const busy = 100 * (1 - (idleMs() - idleBefore) / ms);
    return `${(ms / 60_000).toFixed(1)} min, with the machine ${busy.toFixed(0)}% busy`;
  };
}

async function measure(context, options, controller) {
  const releases = releasesOf(options);
  console.log(`${releases.length} releases, at most ${options.pool} at once. Warming the stables.`);
  const warming = stopwatch();
  const stables = await startStables(context, options, releases, controller);
  console.log(`Warming took ${warming()}.`);

  const runRelease = await startSlipway(context, { ...options, releases, stables, signal: controller.signal });
  const results = [];
  const releasing = stopwatch();
  await inPool({ ...options, releases, stables, controller }, async (release, stable) => {
    const result = await runRelease(release, stable);
    results.push(result);
    console.log(lineOf(result));
  });
  console.log(`The releases took ${releasing()}.`);
  return score(results);
}

function optionsOrExit(args) {
  try {
    return readOptions(args);
  } catch (error) {
    console.error(error.message);
    return process.exit(2);
  }
}

export async function run(args) {
  const options = optionsOrExit(args);
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  const interrupt = (name) => controller.abort(name);
  for (const name of INTERRUPTS) process.on(name, interrupt);
  try {
    return await scoped((context) => measure(context, options, controller));
  } finally {
    for (const name of INTERRUPTS) process.off(name, interrupt);
    const { reason } = controller.signal;
    if (INTERRUPTS.includes(reason)) process.exit(128 + constants.signals[reason]);
  }
}
