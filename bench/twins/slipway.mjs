// Starts Temporal, a worker and a gateway, and runs the benchmark's releases through them.
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, Connection } from '@temporalio/client';
import { connect, parseSpec } from '../../dist/src/index.js';
import { gateway } from '../../test/support/gateways.mjs';
import { isolatedEnv, startTemporal } from '../../test/support/processes.mjs';
import { scoped } from '../tools.mjs';
import { PROGRAMS, startCopy } from './programs.mjs';
import { pick, poisson, sender } from './traffic.mjs';

const ROUTE_HEADER = 'x-service';

/** How long stable serves the release's load before the release starts. */
const LEAD_IN_MS = 5000;

// A promotion changes a route's stable, so no route is used twice. Each pair of release and stable has its own.
const serviceOf = (release, stable) => `${release.program}-${release.number}-on-${stable.number}`;

function routesOf(releases, stables) {
  return releases.flatMap((release) =>
    stables
      .filter(({ program }) => program === release.program)
      .map((stable) => {
        const name = serviceOf(release, stable);
        return { name, match: { headers: { [ROUTE_HEADER]: name } }, upstream: stable.url };
      }),
  );
}

/** Sends load until the context ends, and counts the requests that got an incomplete reply or no 2xx. */
function load(context, url, service, { program, rate }) {
  const { send, close } = sender(url, { [ROUTE_HEADER]: service });
  const counts = { failed: 0 };
  const stop = poisson(rate, async () => {
    const status = await send(pick(PROGRAMS[program].endpoints));
    if (status < 200 || status > 299) counts.failed++;
  });
  context.onTestFinished(close);
  context.onTestFinished(stop);
  return counts;
}

/** Returns a function that runs one release against one of the stable instances. */
export async function startSlipway(context, { releases, stables, limitMinutes, signal }) {
  const { address } = await startTemporal(context);
  const gw = await gateway(context, { routes: routesOf(releases, stables) }, { ownProcess: true });
  const client = await connect({ env: isolatedEnv({ TEMPORAL_ADDRESS: address }) });
  const connection = Connection.lazy({ address });
  context.onTestFinished(() => Promise.all([client.close(), connection.close()]));
  const { workflow } = new Client({ connection });

  /**
   * Waits for a release's final status by a long poll, because following it would keep the worker busy with queries.
   */
  async function endOf(service) {
    const handle = workflow.getHandle(`slipway/${service}`);
    let isOverdue = false;
    const limit = setTimeout(() => {
      isOverdue = true;
      handle.signal('rollback').catch(() => undefined);
    }, 60_000 * limitMinutes);
    await connection.withAbortSignal(signal, () => handle.result()).catch(() => undefined);
    clearTimeout(limit);
    signal.throwIfAborted();
    const status = await client.follow(service, { signal });
    if (!isOverdue || status.outcome === 'promoted') return status;
    return { ...status, outcome: 'unfinished', reason: `It had no outcome after ${limitMinutes} min.` };
  }

  // Candidates start one at a time, so that several JVMs never compile their start-up code at once.
  let starting = Promise.resolve();
  function inTurn(start) {
    const started = starting.then(() => signal.throwIfAborted()).then(start);
    starting = started.catch(() => undefined);
    return started;
  }

  return (release, stable) =>
    scoped(async (own) => {
      const service = serviceOf(release, stable);
      const candidate = await inTurn(() => startCopy(own, PROGRAMS[release.program], release.kind));
      const counts = load(own, gw.url, service, release);
      await sleep(LEAD_IN_MS, undefined, { signal });
      const began = performance.now();
      const spec = parseSpec({ service, traffic: { gateway: { admin: [gw.admin] } } });
      await client.release({ spec, version: 'v2', candidate: [candidate], by: 'bench' });
      const { outcome, reason, steps } = await endOf(service);
      return { ...release, outcome, reason, steps, ...counts, minutes: (performance.now() - began) / 60_000 };
    });
}
