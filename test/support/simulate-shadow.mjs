// Simulates whole shadow phases without sockets: the real comparer and gates run on seeded replies and a simulated
// clock.
import { MIN_COPIES } from '#slipway/activities/shadow/few-copies.js';
import { compileRules } from '#slipway/src/analysis/diff/rules.js';
import { judge, newGateState, startStep } from '#slipway/src/analysis/gate/judge.js';
import { limitsAt } from '#slipway/src/analysis/gate/limits.js';
import { combineResults } from '#slipway/src/analysis/gate/verdict.js';
import { DifferenceTracker } from '#slipway/src/analysis/shadow/difference-tracker.js';
import { diffFields } from '#slipway/src/analysis/shadow/fields.js';
import { judgeMismatches } from '#slipway/src/analysis/shadow/mismatch.js';
import { summariseShadow } from '#slipway/src/analysis/shadow/summary.js';
import { LATENCY_BOUNDS } from '#slipway/src/common/histogram.js';
import { RequestStats } from '#slipway/src/gateway/metrics/request-stats.js';
import { parseSpec } from '#slipway/src/index.js';
import { gateRules } from '#slipway/src/release/gate-rules.js';
import { plannedSteps } from '#slipway/src/release/state.js';
import { seeded } from './helpers.mjs';

export const RARE_ROUTE = 'GET /rare';
const EPOCH = Date.parse('2026-01-01T00:00:00Z');
const sixHexDigits = (value) => (value | 0).toString(16).padStart(6, '0');

/** Returns 12 random hex digits. They are made in two halves, since V8 formats small integers far faster. */
function hex(random) {
  const value = Math.floor(random() * 2 ** 48);
  return sixHexDigits(value / 2 ** 24) + sixHexDigits(value % 2 ** 24);
}

const shuffled = (items, random) =>
  items
    .map((item) => [random(), item])
    .sort(([a], [b]) => a - b)
    .map(([, item]) => item);

/** Each adds one kind of noise to a reply. `at` is the clock of the host that answers. */
export const NOISES = {
  ids: (body, random) => Object.assign(body, { requestId: hex(random) }),
  milliseconds: (body, _, at) => Object.assign(body, { servedAt: new Date(at).toISOString() }),
  seconds: (body, _, at) => Object.assign(body, { expires: Math.floor(at / 1000) + 3600 }),
  rare: (body, random) => Object.assign(body, { cached: random() > 0.01, stock: random() > 0.03 ? 7 : 6 }),
  optional: (body, random) => random() < 0.8 && Object.assign(body, { hint: 'free delivery' }),
  nullable: (body, random) => Object.assign(body, { banner: random() < 0.1 ? 'sale' : null }),
  shuffle: (body, random) => Object.assign(body, { items: shuffled(body.items, random) }),
  lengths: (body, random) => Object.assign(body, { also: Array.from({ length: 2 + 3 * random() }, () => hex(random)) }),
  keys: (body, random) => Object.assign(body, { spans: { [hex(random)]: 1 } }),
};

function sampleOf(times) {
  const tally = new RequestStats();
  for (const ms of times) tally.add(ms, 200);
  return { requests: times.length, errors: 0, latency: { le: LATENCY_BOUNDS, counts: [...tally.buckets] } };
}

/**
 * Plays one shadow phase. `bug(body, random, route)` edits the candidate's replies. `onTriple` is given the differences of the
 * candidate and of a repeat for every request, so that a benchmark can judge them by another tool's rule. A noise is a
 * name in `NOISES`, or a function like those. `rareShare` of the requests go to `RARE_ROUTE`.
 */
export function simulateShadow(seed, { noises, bug, shadow = {}, perSecond = 40, routes = 3, rareShare, onTriple }) {
  const random = seeded(seed);
  const settings = parseSpec({ service: 'a', release: { shadow } }).release;
  const steps = plannedSteps(settings, true);
  const rules = compileRules();
  const noiseRules = compileRules({}, true);
  const tracker = new DifferenceTracker(0);
  const skewMs = 400 * (random() - 0.5);
  const latency = () => 30 * Math.exp(random() + random() + random() - 1.5);
  const replyAt = (at, edit, route) => {
    const body = { total: 30, items: [1, 2, 3].map((sku) => ({ sku, price: 5 * sku })) };
    for (const name of noises) (NOISES[name] ?? name)(body, random, at);
    edit?.(body, random, route);
    return { status: 200, headers: { 'content-type': 'application/json' }, body: Buffer.from(JSON.stringify(body)) };
  };

  const totals = { compared: 0, repeats: 0 };
  let now = EPOCH;
  let gate = newGateState();
  let due = [];
  function runSecond(percent, times) {
    for (const work of due.filter(({ at }) => at <= now)) work.run();
    due = due.filter(({ at }) => at > now);
    let tokens = settings.shadow.repeats;
    for (let i = 0; i < perSecond; i++) {
      if (100 * random() >= percent) continue;
      const at = now + 1000 * random();
      const route = rareShare && random() < rareShare ? RARE_ROUTE : `GET /${Math.floor(routes * random() ** 2)}`;
      const a = latency();
      const b = latency();
      times.push([a, b]);
      const first = replyAt(at + a);
      const singledOut = tracker.singledOutIn(route);
      const { differences } = diffFields(first, replyAt(at + b + skewMs, bug, route), rules, undefined, singledOut);
      const repeat = () =>
        diffFields(first, replyAt(at + a + 1100 + latency()), noiseRules, undefined, singledOut).differences;
      tracker.record(route, true, differences);
      totals.compared++;
      onTriple?.(route, differences, repeat());
      if (tracker.repeatNeed(route, differences, random()) === 'none' || tokens-- <= 0) continue;
      totals.repeats++;
      due.push({ at: at + 1200, run: () => tracker.recordRepeat(route, differences, repeat()) });
    }
    now += 1000;
  }

  function runStep(current) {
    const stepRules = gateRules(settings, { steps, current });
    let last = '';
    for (const deadline = now + settings.timeout; now < deadline; ) {
      const times = [];
      let seconds = 0;
      for (; seconds % 10 !== 0 || times.length < MIN_COPIES; seconds++) runSecond(steps[current].percent, times);
      const [stable, candidate] = [0, 1].map((side) => sampleOf(times.map((pair) => pair[side])));
      const { state, ...gateResult } = judge(stepRules, gate, { seconds, weight: 50, stable, candidate });
      gate = state;
      const found = summariseShadow([{ ledger: tracker.view(), lopsided: 0, skipped: {}, uncompared: {} }]);
      const mismatches = judgeMismatches(found, settings.shadow.maxMismatch, limitsAt(50, stepRules), steps.length);
      const { verdict, reason } = combineResults(mismatches.result, gateResult);
      if (verdict !== 'wait') return { verdict, reason };
      last = reason;
    }
    return { verdict: 'inconclusive', reason: last };
  }

  for (let current = 0; ; current++) {
    const result = runStep(current);
    if (result.verdict !== 'pass' || current === steps.length - 1)
      return { ...result, ...totals, seconds: (now - EPOCH) / 1000 };
    gate = startStep(gate);
    tracker.startStep();
  }
}

/** Ids and timestamps, and about half of the other kinds. */
export function someNoises(seed) {
  const random = seeded(seed + 1e6);
  return Object.keys(NOISES).filter((_, i) => i < 2 || random() < 0.5);
}

export const wrongPrice = (share) => (body, random) => {
  if (random() < share) body.items.find(({ sku }) => sku === 2).price++;
};
