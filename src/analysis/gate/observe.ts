// Adds one window to the gate's state. It decides nothing: `judge` does.
import { addToHistory, baselineOf, sharedSlowdown, withBaseline } from './confounders/baseline.js';
import { balanceEndpoints, likeForLike } from './endpoints/like-for-like.js';
import type { EndpointRecord, RecordOccasion } from './endpoints/record.js';
import { addEndpoints } from './endpoints/table.js';
import { trafficIn } from './endpoints/split.js';
import { extendStreak, newStreak } from './decision/severe-harm.js';
import { stalledIn, withHanging } from './metrics/hanging.js';
import { addHosts, hostLuck, noHosts, typicalServed } from './confounders/hosts.js';
import { addWindow, harmIn, type Occasion, SUSPECT_AT } from './metrics/evidence.js';
import { allowingSlowness, type GateRules, type Limits, limitsAt, wider } from './limits.js';
import type { Allowance, Comparison } from './metrics/metric.js';
import { emptySides, mergeSides, type Sides, type Window, withoutLatency } from './sample.js';
import { type GateState, metricsIn } from './state.js';
import { coldnessAt, isWarming, mayBeCold, type WarmUp, warmedBy } from './confounders/warm-up.js';

export interface Observation {
  state: GateState;
  /** What users were served in the window. */
  users: Window;
  /** What was compared. */
  sides: Comparison;
  /** Whether the window fell in the time that the spec gives a cold candidate. */
  warming: boolean;
}

/** A candidate that started cold is not quite warm for a long time. That must not fail it while it is within tolerance. */
const LINGERING_COLD = 1.12;

/**
 * A candidate that may be cold goes on to the next step while it is within these, since it takes as many slow requests
 * to warm it at any weight. The last step has no such room.
 */
const WHILE_TOO_EARLY = { slower: 2, slowerMs: 10, stragglers: 0.05 };
const WHILE_IMPROVING = { slower: 5, slowerMs: 25, stragglers: 0.05 };

/** The lines of a step, with room for slowness that is not the version's doing. */
export function limitsFor(rules: GateRules, { warmUp, hostLuck: luck = 1 }: GateState, weight: number): Limits {
  const plain = limitsAt(weight, rules);
  if (weight >= 100) return plain;
  const limits = allowingSlowness(plain, luck * (warmUp.startedCold ? LINGERING_COLD : 1));
  const whileCold = warmUp.improving ? WHILE_IMPROVING : WHILE_TOO_EARLY;
  return {
    ...limits,
    harm: warmUp.startedCold ? wider(limits.harm, { slowerMs: plain.endpointHarm.slowerMs }) : limits.harm,
    tolerance: mayBeCold(warmUp) && !limits.decisive ? wider(limits.tolerance, whileCold) : limits.tolerance,
  };
}

/** Two windows of ten seconds are enough to fail one endpoint of a hundred, and one window is not. */
const endpointCap = ({ failAt }: Limits, seconds: number): number =>
  Math.log(60 * failAt) * Math.min(1, seconds / 10) ** 0.3;

/** From here on, an endpoint that is far slower than the rest is not put down to the cold start. */
const NEARLY_WARM = 1.6;

const slowerBy = (allowance: Allowance, factor: number): Allowance => ({
  ...allowance,
  slower: (1 + allowance.slower) * factor - 1,
  slowerMs: allowance.slowerMs * factor,
});

function endpointOccasions(
  rules: GateRules,
  { state, users, warming }: Observation,
): (record: EndpointRecord) => RecordOccasion {
  const limits = limitsFor(rules, state, users.weight);
  const isBake = users.weight >= 100;
  const stable = isBake ? baselineOf(state) : users.stable;
  const slowdown = isBake ? sharedSlowdown(state) : 1;
  const instances = Math.max(1, state.hosts?.candidate.length ?? 0);
  const { endpointHarm: plain } = limitsAt(users.weight, rules);
  const stillSlower = mayBeCold(state.warmUp) ? Math.exp(state.warmUp.recent?.log ?? 0) : 1;
  const whileCold = mayBeCold(state.warmUp) ? 'suspected' : undefined;
  return (record) => {
    // A rare endpoint's own code is as cold as the whole was after as few requests, while the code that it shares is warm.
    const coldness = Math.sqrt(coldnessAt(state.warmUp, record.candidate / instances));
    return {
      allowance: slowerBy(limits.endpointHarm, Math.max(coldness, stillSlower) * slowdown),
      shiftAllowance: slowerBy(plain, coldness),
      isBake,
      warming,
      cap: endpointCap(limits, users.seconds),
      slowness: warming || stillSlower > NEARLY_WARM ? 'dropped' : whileCold,
      countsStalled: users.candidate.stalled !== undefined,
      stableErrors: [stable.errors, stable.requests],
    };
  };
}

/** Follows what tells a cold or unlucky candidate from a slow one. */
function withConditions(rules: GateRules, before: GateState, window: Window, sides: Comparison): GateState {
  const hosts = window.candidate.instances ? addHosts(before.hosts ?? noHosts(), window) : before.hosts;
  const warmUp = warmedBy(before.warmUp, {
    sides,
    requests: window.candidate.requests,
    servedEach: hosts && typicalServed(hosts, window.candidate),
    tolerance: limitsAt(window.weight, rules).endpointHarm,
  });
  // Only traffic warms a version.
  const isTimed = isWarming(rules, before.warmUp) && window.candidate.requests > 0;
  const seconds = before.warmUp.seconds + (isTimed ? window.seconds : 0);
  return {
    ...before,
    hosts,
    hostLuck: hosts && window.candidate.requests > 0 ? hostLuck(hosts, window) : before.hostLuck,
    warmUp: rules.warmupSeconds > 0 ? { ...warmUp, seconds } : before.warmUp,
  };
}

function slownessExcuse(before: WarmUp, { improving, tooEarly, startedCold }: WarmUp): Occasion['slowness'] {
  // A cold start can end within the one window that shows it to have been one.
  if (improving || (startedCold && !before.startedCold)) return 'dropped';
  return tooEarly ? 'deferred' : undefined;
}

const countsOnly = ({ stable, candidate }: Sides): Sides => ({
  stable: withoutLatency(stable),
  candidate: withoutLatency(candidate),
});

export function observe(rules: GateRules, before: GateState, window: Window): Observation {
  const { seconds, weight } = window;
  const traffic = trafficIn(window, rules.endpoints);
  const countsStalled = window.candidate.stalled !== undefined;
  const served = countsStalled ? withHanging(traffic.users, before.stalled) : traffic.users;
  const records = new Map(before.endpoints?.map((record) => [record.name, record]));
  const endpoints = traffic.endpoints && balanceEndpoints(traffic.endpoints, records, weight >= 100);
  const balanced = endpoints ? likeForLike(served, endpoints, records) : served;
  const sides = withBaseline(balanced, weight, before);

  const warming = isWarming(rules, before.warmUp);
  const conditions = withConditions(rules, before, window, sides);
  const metrics = metricsIn(rules, before.ledger, sides);
  const ledger = addWindow(before.ledger, metrics, sides, {
    limits: limitsFor(rules, conditions, weight),
    warming,
    seconds,
    slowness: slownessExcuse(before.warmUp, conditions.warmUp),
  });
  const harm = harmIn(ledger, metrics);
  const isCalm = harm < SUSPECT_AT && harm <= harmIn(before.ledger, metrics) && !conditions.warmUp.tooEarly;
  const state: GateState = {
    ...conditions,
    ...addToHistory(before, balanced, weight),
    heldSeconds: before.heldSeconds + (warming ? 0 : seconds),
    totals: mergeSides(before.totals, served),
    balanced: countsOnly(mergeSides(before.balanced ?? emptySides(), balanced)),
    suspect: isCalm ? emptySides() : mergeSides(before.suspect, sides),
    ledger,
    stalled: countsStalled ? stalledIn(served) : undefined,
    streak: extendStreak(before.streak ?? newStreak(false), sides, seconds),
  };

  const observation = { state, users: { seconds, weight, ...served }, sides, warming };
  if (!endpoints) return observation;
  const occasionFor = endpointOccasions(rules, observation);
  return {
    ...observation,
    state: { ...state, endpoints: addEndpoints(before.endpoints ?? [], endpoints, occasionFor, rules.endpoints) },
  };
}
