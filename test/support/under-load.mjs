// Runs a release under load from wrk, for the test and the benchmark that count dropped requests.
import { readFileSync } from 'node:fs';
import { until } from './helpers.mjs';
import { nginx, wrk } from './third-party.mjs';
import { createWorld } from './world.mjs';

/** Counts the requests in an nginx access log, and those among them that took the full 5 s. */
function served({ log }) {
  const lines = readFileSync(log, 'utf8').split('\n').filter(Boolean);
  const slow = lines.filter((line) => line.startsWith('/slow 200')).map((line) => Number(line.split(' ')[2]));
  return { requests: lines.length, slow: slow.filter((seconds) => seconds >= 4.9).length };
}

/**
 * Runs one release between two nginx servers, with wrk on the gateway throughout. The losing side is killed as soon as
 * the release ends, so any request that was not drained is dropped.
 */
export async function releaseUnderLoad(context, temporal, ending, gate) {
  const stable = await nginx(context, 'v1');
  const candidate = await nginx(context, 'v2');
  const canary = { steps: [10, 50], hold: ending === 'promotion' ? '6s' : '1h', warmup: '1s' };
  if (ending === 'rollback') canary.steps = [50];
  const release = { canary, bake: '2s', gate };
  const w = await createWorld(context, temporal, {
    stableAt: stable,
    candidateAt: candidate,
    ownGateway: true,
    rate: 0,
    release,
  });
  const loads = [wrk(context, w.gateway.url, 16), wrk(context, `${w.gateway.url}/slow`, 16)];
  await until('slow requests have come and gone', () => served(stable).slow > 0, { every: 500 });

  const command = w.releaseCli('v2', '--json');
  if (ending === 'rollback') {
    await until('the candidate has served slow requests', () => served(candidate).slow > 0, { every: 500 });
    await w.cli(['rollback', w.service]).exited;
  }
  const status = (await command.exited).json();
  const [winner, loser] = ending === 'promotion' ? [candidate, stable] : [stable, candidate];
  await loser.kill();
  const slowSoFar = served(winner).slow;
  await until('every slow connection has had another reply', () => served(winner).slow >= slowSoFar + 16, {
    every: 500,
  });

  const [fast, slow] = await Promise.all(loads.map((load) => load.stop()));
  return { status, fast, slow, stable: served(stable), candidate: served(candidate) };
}
