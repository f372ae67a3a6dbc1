// The Temporal server and the two workers that all runs share, and what befalls them.
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../support/basics.mjs';
import { daemon, startTemporal } from '../support/processes.mjs';
import { seededChoices } from './plan.mjs';

/** Some outages outlast it, so that leases lapse. */
export const LEASE_MS = 12_000;
export const TOKEN = 'a-token-that-no-history-may-hold';

export async function startChaos(context, seed, note) {
  const temporal = await startTemporal(context, '--no-worker');
  const env = { TEMPORAL_ADDRESS: temporal.address, SLIPWAY_SECRET_GATEWAY: TOKEN };
  const workers = await Promise.all([0, 1].map(() => daemon(context, ['worker'], /ready/, { env })));
  const { between, pick } = seededChoices(seed);
  const blows = {};
  let calm = false;
  let thawed = Promise.resolve();

  async function restart(victims, awayMs, signal) {
    await Promise.all(victims.map((one) => one.kill(signal)));
    await sleep(awayMs);
    for (const one of victims) await until('it has started again', one.start, { every: 500 });
  }

  const BLOWS = {
    'worker killed': (worker) => restart([worker], between(0, 2000)),
    'worker stopped': (worker) => restart([worker], 0, 'SIGTERM'),
    'both workers killed': () => restart(workers, between(0, 3000)),
    'workers away past the lease': () => restart(workers, LEASE_MS + 1000),
    'Temporal killed': () => restart([temporal], between(0, 3000)),
    'all killed': () => restart([temporal, ...workers], between(0, 2000)),
    // It wakes up with writes in hand that others have long since overtaken.
    'worker frozen'({ proc: { pid } }) {
      process.kill(pid, 'SIGSTOP');
      thawed = sleep(between(3000, 14_000)).then(() => process.kill(pid, 'SIGCONT'));
      return thawed;
    },
  };
  const ODDS = Object.fromEntries(Object.keys(BLOWS).map((name, i) => [name, [6, 2, 2, 1, 3, 1, 3][i]]));

  async function strike() {
    for (await sleep(between(2000, 9000)); !calm; await sleep(between(2000, 9000))) {
      const dead = [temporal, ...workers].find(({ proc }) => !proc.running);
      if (dead) throw new Error(`A process ended by itself:\n${dead.proc.stderr.slice(-3000)}`);
      const name = pick(ODDS);
      blows[name] = (blows[name] ?? 0) + 1;
      note(name);
      await BLOWS[name](workers[between(0, 1)]);
    }
  }
  const striking = strike();
  return {
    env,
    blows,
    /** Rejects if something dies that was not struck. */
    striking,
    thawed: () => thawed,
    stop() {
      calm = true;
      return striking;
    },
  };
}
