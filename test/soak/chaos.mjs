// Starts the Temporal server and the two workers that all runs share, and crashes them at random.
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../support/helpers.mjs';
import { daemon, startTemporal } from '../support/processes.mjs';
import { seededChoices } from './plan.mjs';

/** The lease of every run. Some outages last longer, so that leases expire. */
export const LEASE_MS = 12_000;
export const TOKEN = 'a-token-that-no-history-may-hold';

export async function startChaos(context, seed, log) {
  const temporal = await startTemporal(context, '--no-worker');
  const env = { TEMPORAL_ADDRESS: temporal.address, SLIPWAY_SECRET_GATEWAY: TOKEN };
  const workers = await Promise.all([0, 1].map(() => daemon(context, ['worker'], /ready/, { env })));
  const { between, pick } = seededChoices(seed);
  const crashCounts = {};
  let isStopped = false;
  let workerResumed = Promise.resolve();

  async function restart(daemons, downMs, signal) {
    await Promise.all(daemons.map((one) => one.kill(signal)));
    await sleep(downMs);
    for (const one of daemons) await until('it has started again', one.start, { every: 500 });
  }

  const CRASHES = {
    'worker killed': (worker) => restart([worker], between(0, 2000)),
    'worker stopped': (worker) => restart([worker], 0, 'SIGTERM'),
    'both workers killed': () => restart(workers, between(0, 3000)),
    'workers away past the lease': () => restart(workers, LEASE_MS + 1000),
    'Temporal killed': () => restart([temporal], between(0, 3000)),
    'all killed': () => restart([temporal, ...workers], between(0, 2000)),
    // A frozen worker resumes with pending writes that the other worker has long since superseded.
    'worker frozen'({ proc: { pid } }) {
      process.kill(pid, 'SIGSTOP');
      workerResumed = sleep(between(3000, 14_000)).then(() => process.kill(pid, 'SIGCONT'));
      return workerResumed;
    },
  };
  const WEIGHTS = {
    'worker killed': 6,
    'worker stopped': 2,
    'both workers killed': 2,
    'workers away past the lease': 1,
    'Temporal killed': 3,
    'all killed': 1,
    'worker frozen': 3,
  };

  async function crashRepeatedly() {
    for (await sleep(between(2000, 9000)); !isStopped; await sleep(between(2000, 9000))) {
      const dead = [temporal, ...workers].find(({ proc }) => !proc.running);
      if (dead) throw new Error(`A process ended by itself:\n${dead.proc.stderr.slice(-3000)}`);
      const name = pick(WEIGHTS);
      crashCounts[name] = (crashCounts[name] ?? 0) + 1;
      log(name);
      await CRASHES[name](workers[between(0, 1)]);
    }
  }
  const running = crashRepeatedly();
  return {
    env,
    crashCounts,
    /** Rejects if a process exits without having been crashed on purpose. */
    running,
    workerResumed: () => workerResumed,
    stop() {
      isStopped = true;
      return running;
    },
  };
}
