// A router for the proxy in proxy.mjs. It also reads the proxy's own counts, so a release needs no metrics provider.
import { defineRouter, failure, httpUrl, sharesOf, twoOf, weightedRouter, weightsOf, z } from 'slipway/plugin';

/** The proxy takes weights out of 1,000, so it can split in tenths of a percent. */
const FINEST = 1000;

async function call(admin, http, path, body) {
  const name = `the proxy ${admin}`;
  const { status, json } = await http.send({
    name,
    url: new URL(path, admin).href,
    method: body ? 'PUT' : 'GET',
    headers: { 'content-type': 'application/json' },
    body: body && JSON.stringify(body),
    timeoutMs: 3000,
  });
  if (status === 409) throw failure('conflict', `${name} was changed while Slipway was changing it`);
  if (status !== 200) throw failure('unavailable', `${name} answered ${status}`);
  return json;
}

/** `weightedRouter` adds the fence, the lease, the read-back and the repair of drift to these three methods. */
function route({ admin, backends }, http) {
  return {
    name: `the proxy ${admin}`,
    backends,
    atomic: true,
    pollMs: 250,

    async read() {
      const { revision, weights, record } = await call(admin, http, '/route');
      return {
        record,
        shares: sharesOf(weights),
        isAt: (shape) => String(weights) === String(weightsOf(shape, FINEST)),
        async write(shape, next) {
          await call(admin, http, '/route', { revision, weights: weightsOf(shape, FINEST), record: next });
        },
      };
    },

    async check(shapes) {
      const { backends: actual } = await call(admin, http, '/route');
      if (String(actual) !== String(backends))
        throw failure('badInput', `the proxy's backends are ${actual.join(' and ')}; list those, in that order`);
      const tooFine = shapes.find(({ weight }) => Number(weight.toFixed(1)) !== weight);
      if (tooFine) throw failure('badInput', `the proxy cannot send ${tooFine.weight}%; use tenths of a percent`);
      return [];
    },

    async unready(slot) {
      const { up } = await call(admin, http, '/health');
      return up[slot] ? [] : [`${backends[slot]} does not accept connections`];
    },
  };
}

/** Returns what one backend served between two readings of the proxy's counts. */
function sampleBetween(before, now, slot) {
  const counts = now.served[slot].counts.map((count, i) => count - before.served[slot].counts[i]);
  return {
    requests: counts.reduce((total, count) => total + count),
    errors: now.served[slot].errors - before.served[slot].errors,
    latency: { le: now.le, counts },
  };
}

function ownCounts({ admin, backends }, { http, target }) {
  return {
    async check() {
      if (target.endpoints) throw failure('badInput', 'the proxy does not count by endpoint; leave out gate.endpoints');
      if (String(target.errorStatuses) !== '5xx') throw failure('badInput', 'the proxy counts only 5xx as errors');
      await call(admin, http, '/counts');
      return [];
    },

    // The cursor is the counts of the last reading. Slipway keeps it in the workflow's history.
    async read(cursor, shiftedMsAgo) {
      // Counts from before a shift belong to another weight, so after one the next window starts now.
      const before = shiftedMsAgo === undefined ? cursor : undefined;
      let now;
      try {
        now = await call(admin, http, '/counts');
      } catch (error) {
        return { gaps: [error.message], cursor: before };
      }
      if (before?.startedAt !== now.startedAt) return { gaps: [], pending: true, cursor: now };
      const window = {
        seconds: (now.at - before.at) / 1000,
        stable: sampleBetween(before, now, backends.indexOf(target.backends.stable)),
        candidate: sampleBetween(before, now, backends.indexOf(target.backends.candidate)),
      };
      return { window, gaps: [], cursor: now };
    },
  };
}

export const miniProxy = defineRouter({
  key: 'miniProxy',
  description: 'The example proxy.',
  schema: z.strictObject({
    admin: httpUrl().describe('The URL of its admin API.'),
    backends: twoOf(httpUrl(), 'URLs').describe('The URL of each slot.'),
  }),
  create: (settings, { http }) => weightedRouter(route(settings, http)),
  metrics: ownCounts,
});
