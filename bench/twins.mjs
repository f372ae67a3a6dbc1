// Options: --programs A,B --kinds twin,slower,broken --rates N,N --repeats N --pool N --limit MINUTES.
import { setMaxListeners } from 'node:events';
import { constants, cpus } from 'node:os';
import { scoped } from './tools.mjs';
import { readOptions, releasesOf } from './twins/plan.mjs';
import { PROGRAMS, startCopy } from './twins/programs.mjs';
import { startRig } from './twins/slipway.mjs';
import { lineOf, score } from './twins/score.mjs';
import { warm } from './twins/traffic.mjs';

export const title = 'real programs released against fresh copies of themselves, with default settings';

const INTERRUPTS = ['SIGINT', 'SIGTERM', 'SIGHUP'];

/** The first failure stops the others, and is thrown only when they have all cleaned up. */
async function together(tasks, stopper) {
  await Promise.all(tasks.map((task) => task.catch((error) => stopper.abort(error))));
  stopper.signal.throwIfAborted();
}

/** Each program gets its share of the pool. All are warmed now, so that warming disturbs no release. */
async function startStables(context, { programs, pool }, releases, stopper) {
  const stables = [];
  for (const program of programs) {
    const wanted = releases.filter((release) => release.program === program).length;
    for (let number = 1; number <= Math.min(wanted, Math.ceil(pool / programs.length)); number++) {
      stopper.signal.throwIfAborted();
      stables.push({ program, number, url: await startCopy(context, PROGRAMS[program]) });
    }
  }
  await together(
    stables.map(({ program, url }) => warm(url, PROGRAMS[program], stopper.signal)),
    stopper,
  );
  return stables;
}

/** A stable serves one release at a time. A lane that finds no work leaves the rest to those that hold the stables. */
async function inPool({ pool, releases, stables, stopper }, work) {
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
  await together(Array.from({ length: pool }, lane), stopper);
}

/** Gives a function that tells how long it has been since, and how busy the whole machine was. */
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

async function measure(context, options, stopper) {
  const releases = releasesOf(options);
  console.log(`${releases.length} releases, at most ${options.pool} at once. Warming the stables.`);
  const warming = stopwatch();
  const stables = await startStables(context, options, releases, stopper);
  console.log(`Warming took ${warming()}.`);

  const carryOut = await startRig(context, { ...options, releases, stables, signal: stopper.signal });
  const results = [];
  const releasing = stopwatch();
  await inPool({ ...options, releases, stables, stopper }, async (release, stable) => {
    const result = await carryOut(release, stable);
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
  const stopper = new AbortController();
  setMaxListeners(0, stopper.signal);
  const interrupt = (name) => stopper.abort(name);
  for (const name of INTERRUPTS) process.on(name, interrupt);
  try {
    return await scoped((context) => measure(context, options, stopper));
  } finally {
    for (const name of INTERRUPTS) process.off(name, interrupt);
    const { reason } = stopper.signal;
    if (INTERRUPTS.includes(reason)) process.exit(128 + constants.signals[reason]);
  }
}
