// Simulates a service with endpoints, statuses and hosts, request by request, and plays releases of it.
import { seeded } from './helpers.mjs';

const BOUNDS = Array.from({ length: 72 }, (_, i) => 0.25 * 2 ** (i / 4));

/** `share` is in percent of the requests, and `statuses` gives the shares of those that are not 200, as fractions. */
const endpoint = (name, share, ms, statuses = {}) => ({ name, share, ms, statuses: { 500: 0.001, ...statuses } });

export const LIBRARY = [
  endpoint('GET /books/{n}', 45, 18, { 404: 0.02 }),
  endpoint('GET /catalogue', 22, 110),
  endpoint('GET /covers/{id}', 14, 4, { 304: 0.5 }),
  endpoint('GET /loans', 6, 35, { 401: 0.05 }),
  endpoint('GET /reports', 4, 700),
  endpoint('POST /session', 3, 80, { 302: 0.8, 401: 0.199 }),
  endpoint('PUT /holds/{n}', 1.5, 60, { 409: 0.03 }),
  endpoint('POST /fines', 0.3, 200),
  ...Array.from({ length: 14 }, (_, i) => endpoint(`GET /help/topic-${i}`, 0.3, 10 + 12 * i)),
];

const LONG_TAIL = Array.from({ length: 120 }, (_, i) => endpoint(`GET /page-${i}`, 18.6 / (i + 1), 10 + (i % 9) * 25));

const newSample = (le) => ({
  requests: 0,
  errors: 0,
  statuses: {},
  latency: { le, counts: Array(le.length + 1).fill(0) },
});

function count(sample, status, bucket) {
  sample.requests++;
  if (status >= 500) sample.errors++;
  sample.statuses[status] = (sample.statuses[status] ?? 0) + 1;
  sample.latency.counts[bucket]++;
}

/** Draws a status from a list of `[status, share]`. What the shares leave over is 200. */
function drawStatus(shares, chance) {
  let left = chance;
  for (const [status, share] of shares) {
    left -= share;
    if (left < 0) return Number(status);
  }
  return 200;
}

/**
 * Returns a function that makes the next window at a weight.
 *
 * `change(request)` may give a request a `status` or a factor `slower`, or say that it `hangs`. A request has its
 * `side`, `name`, `seconds`, `weight`, a uniform `chance`, and the number that its host has `served`. `pinned` lists
 * clients that stick to one side, each as `{ side, name, share, status }`. `hosts` is stable's number of hosts, which
 * differ by `spread`.
 */
export function service(seed, options = {}) {
  const { endpoints = LIBRARY, rate = 100, hosts = 4, spread = 0, pinned = [], le = BOUNDS, every = 10 } = options;
  const { change = () => undefined } = options;
  const uniform = seeded(seed);
  const normal = () => Math.sqrt(-2 * Math.log(uniform())) * Math.sin(2 * Math.PI * uniform());
  const gap = () => -Math.log(uniform());
  const pool = () => Array.from({ length: hosts }, () => ({ speed: Math.exp(spread * normal()), served: 0 }));
  const pools = { stable: pool(), candidate: pool() };
  const stalled = { stable: new Map(), candidate: new Map() };
  let seconds = 0;

  function serve(side, weight) {
    const share = side === 'stable' ? 1 - weight / 100 : weight / 100;
    const running = side === 'stable' ? hosts : Math.ceil(hosts * share);
    const whole = { ...newSample(le), endpoints: {}, instances: {}, stalled: 0 };
    const partOf = (parts, name) => {
      parts[name] ??= newSample(le);
      return parts[name];
    };
    const own = pinned
      .filter((client) => client.side === side || weight === 100)
      .map((client) => ({
        ...endpoints.find(({ name }) => name === client.name),
        ...client,
        share: client.share / share,
      }));

    for (const one of share > 0 ? [...endpoints, ...own] : []) {
      const { name } = one;
      const expected = (rate * every * share * one.share) / 100;
      const statusShares = Object.entries(one.statuses);
      for (let at = gap(); at < expected; at += gap()) {
        const index = Math.floor(uniform() * running);
        const host = pools[side][index];
        const request = {
          side,
          name,
          weight,
          seconds: seconds + (every * at) / expected,
          chance: uniform(),
          served: host.served++,
        };
        const { status = one.status ?? drawStatus(statusShares, uniform()), slower = 1, hangs } = change(request) ?? {};
        if (hangs) {
          stalled[side].set(name, (stalled[side].get(name) ?? 0) + 1);
          continue;
        }
        const ms = one.ms * slower * host.speed * Math.exp(0.45 * normal());
        const bucket = le.findIndex((bound) => ms <= bound);
        for (const sample of [whole, partOf(whole.endpoints, name), partOf(whole.instances, `${side}-${index}`)]) {
          count(sample, status, bucket < 0 ? le.length : bucket);
        }
      }
    }
    for (const [name, open] of stalled[side]) {
      partOf(whole.endpoints, name).stalled = open;
      whole.stalled += open;
    }
    return whole;
  }

  return (weight) => {
    const window = { seconds: every, weight, stable: serve('stable', weight), candidate: serve('candidate', weight) };
    seconds += every;
    return window;
  };
}

/** Plays one release, in which a step may last `timeout` seconds. `reasons` has the reason given for each window. */
export function release(gate, steps, next, timeout = 1800) {
  const result = { seconds: 0, exposed: 0, reasons: [] };
  for (const weight of steps) {
    let verdict = 'wait';
    for (const began = result.seconds; verdict === 'wait' && result.seconds < began + timeout; ) {
      const window = next(weight);
      const judged = gate.observe(window);
      verdict = judged.verdict;
      result.reasons.push(judged.reason);
      Object.assign(result, { weight, reason: judged.reason, seconds: result.seconds + window.seconds });
      result.exposed += window.candidate.requests;
    }
    if (verdict !== 'pass') return { ...result, end: verdict };
  }
  return { ...result, end: 'pass' };
}

/** Changes only what the candidate serves, or only what it serves on the endpoint that is named. */
export const onCandidate = (effect, name) => ({
  change: (request) =>
    request.side === 'candidate' && (name ?? request.name) === request.name ? effect(request) : undefined,
});

/**
 * Returns how many times slower a JVM is after this many requests: about 8 at first, 4 after 200, and 1 after 15,000.
 */
export const jit = (served) => Math.max(1, ((served + 20) / 15_000) ** -0.32);

const during = (from, to, effect) => ({
  change: (request) => (request.seconds >= from && request.seconds < to ? effect(request) : undefined),
});

export const GOOD_VERSIONS = {
  identical: {},
  'with a long tail of quiet endpoints': { endpoints: LONG_TAIL },
  'with a cache that half of the requests hit': { change: ({ chance }) => ({ slower: chance < 0.5 ? 0.05 : 1 }) },
  'on hosts that differ by 10%': { hosts: 6, spread: 0.1 },
  'on one host that is 10% slower': { hosts: 1, ...onCandidate(() => ({ slower: 1.1 })) },
  'that warms like a JVM': { hosts: 1, ...onCandidate(({ served }) => ({ slower: jit(served) })) },
  'whose cache fills slowly': {
    hosts: 1,
    ...onCandidate(({ served }) => ({ slower: 1 + 2 * Math.exp(-served / 4000) })),
  },
  'that is compiled in stages': {
    hosts: 1,
    ...onCandidate(({ served }) => ({ slower: served < 200 ? 5 : served < 5000 ? 1.8 : 1 })),
  },
  'with a heavy user': { pinned: [{ side: 'candidate', name: 'GET /reports', share: 4 }] },
  'beside a heavy user of stable': { pinned: [{ side: 'stable', name: 'GET /covers/{id}', share: 30 }] },
  'with a crawler that gets 404s': { pinned: [{ side: 'candidate', name: 'GET /loans', share: 5, status: 404 }] },
  'with a crawler on a path of its own': {
    endpoints: [...LIBRARY, endpoint('GET /wp-admin', 0, 2)],
    pinned: [{ side: 'candidate', name: 'GET /wp-admin', share: 2, status: 403 }],
  },
  'while both sides throttle': during(100, 220, ({ chance }) => (chance < 0.3 ? { status: 429 } : undefined)),
  'while an endpoint is down for both': during(150, 260, ({ name }) =>
    name === 'PUT /holds/{n}' ? { status: 503 } : undefined,
  ),
  'while both sides slow down': during(60, 200, () => ({ slower: 4 })),
  'that adds an endpoint': {
    change: ({ side, name }) =>
      side === 'stable' && name === 'GET /reports' ? { status: 404, slower: 0.01 } : undefined,
  },
  'that mends a third of the requests to an endpoint': {
    change: ({ side, name, chance }) =>
      side === 'stable' && name === 'GET /loans' && chance < 0.3 ? { status: 404, slower: 0.05 } : undefined,
  },
  'that mends an endpoint': {
    change: ({ side, name }) =>
      side === 'stable' && name === 'GET /catalogue' ? { status: 500, slower: 0.05 } : undefined,
  },
};

const fails = (share, status) => (request) => (request.chance < share ? { status } : undefined);
const broken = (name, effect) => ({ ...onCandidate(effect, name), culprit: name });

/** `culprit` is the endpoint that the reason for the failure must name. */
export const BAD_VERSIONS = {
  'that always fails a rare endpoint': broken('POST /fines', fails(1, 500)),
  'that fails one in five on a small endpoint': broken('PUT /holds/{n}', fails(0.2, 502)),
  'that has lost an endpoint': broken('GET /loans', fails(1, 404)),
  'that refuses every sign-in': broken('POST /session', fails(1, 401)),
  'that is 2.5 times slower on one endpoint': broken('GET /loans', () => ({ slower: 2.5 })),
  'that is 60% slower on a busy endpoint': broken('GET /catalogue', () => ({ slower: 1.6 })),
  'that starts cold, and stays 3 times slower on one endpoint': {
    ...onCandidate(({ name, served }) => ({
      slower: (1 + 2 * Math.exp(-served / 500)) * (name === 'GET /loans' ? 3 : 1),
    })),
    culprit: 'GET /loans',
  },
  'that finds nothing where most lookups find nothing': {
    ...broken('GET /lookup', fails(1, 404)),
    endpoints: [...LIBRARY, endpoint('GET /lookup', 5, 20, { 404: 0.7 })],
  },
  'that hangs on one endpoint': broken('PUT /holds/{n}', () => ({ hangs: true })),
  'that redirects one request in ten': onCandidate(fails(0.1, 302)),
  'that throttles one request in ten': onCandidate(fails(0.1, 429)),
  'that is 50% slower on hosts that differ': { hosts: 6, spread: 0.1, ...onCandidate(() => ({ slower: 1.5 })) },
  'that warms up and stays twice as slow': { hosts: 1, ...onCandidate(({ served }) => ({ slower: 2 * jit(served) })) },
};
