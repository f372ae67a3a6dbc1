// Measures how soon a rollback signal takes traffic off the candidate.
import { until } from '../test/support/helpers.mjs';
import { backend, serve } from '../test/support/servers.mjs';
import { createWorld } from '../test/support/world.mjs';
import { scoped, timeRows, withTemporal } from './tools.mjs';

export const title = 'from launching `temporal workflow signal` to the last request that reaches the candidate';

async function measureOnce(context, temporal) {
  let lastServedAt = 0;
  const candidateAt = await serve(context, (_, response) => {
    lastServedAt = performance.now();
    response.end();
  });
  const stableAt = await backend(context, 'v1', { delayMs: 0 });
  const release = { canary: { steps: [50], hold: '1h' }, window: '1s' };
  const w = await createWorld(context, temporal, {
    service: 'checkout',
    stableAt,
    candidateAt,
    release,
    rate: 600,
    ownGateway: true,
  });
  await w.start();
  await w.midStep();

  const launchedAt = performance.now();
  await w.temporalCli('workflow', 'signal', '-w', 'slipway/checkout', '--name', 'rollback');
  const signalledAt = performance.now();
  await w.outcome();
  const servedSoFar = stableAt.served;
  await until('more traffic has gone by', () => stableAt.served > servedSoFar + 300);
  return { command: signalledAt - launchedAt, rollback: lastServedAt - launchedAt };
}

export const run = () =>
  withTemporal(async (temporal) => {
    const runs = [];
    for (let i = 0; i < 15; i++) runs.push(await scoped((context) => measureOnce(context, temporal)));
    const rollbacks = runs.map(({ rollback }) => rollback);
    return {
      rows: timeRows({
        'the signal command alone': runs.map(({ command }) => command),
        'traffic off the candidate': rollbacks,
      }),
      target: 'under 1 s every time',
      met: Math.max(...rollbacks) < 1000,
    };
  });
