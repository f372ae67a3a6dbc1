// Measures how soon a release continues after its worker is killed.
import { latch } from '../test/support/servers.mjs';
import { createWorld, HOLDING } from '../test/support/world.mjs';
import { scoped, timeRows, withTemporal } from './tools.mjs';

export const title = 'from kill -9 of the worker, restarted at once, to the next call that the gateway gets from it';

async function measureOnce(context, temporal, duringActivity) {
  const w = await createWorld(context, temporal, { ownWorker: true, tapped: true, release: HOLDING });
  const nextCall = ({ answer }) => {
    const called = latch();
    w.wire.hook = (message, pass) => {
      called.open();
      return answer ? pass(message) : new Promise(() => undefined);
    };
    return called.opened;
  };
  await w.start();
  await w.midStep();
  if (duringActivity) await nextCall({ answer: false });

  const killedAt = performance.now();
  await w.worker.kill();
  const moved = nextCall({ answer: true }).then(() => performance.now() - killedAt);
  await w.worker.start();
  const start = performance.now() - killedAt;
  const recovery = await moved;
  await w.client.steer(w.service, 'rollback');
  return { start, recovery };
}

export const run = () =>
  withTemporal(async (temporal) => {
    const idle = [];
    const busy = [];
    for (let i = 0; i < 5; i++) {
      idle.push(await scoped((context) => measureOnce(context, temporal, false)));
      busy.push(await scoped((context) => measureOnce(context, temporal, true)));
    }
    const recoveries = (runs) => runs.map(({ recovery }) => recovery);
    return {
      rows: timeRows({
        'starting a worker alone': [...idle, ...busy].map(({ start }) => start),
        'killed between windows': recoveries(idle),
        'killed in an activity': recoveries(busy),
      }),
      target: 'under 15 s every time',
      met: Math.max(...recoveries([...idle, ...busy])) < 15_000,
    };
  });
