// Adds one window to the gate's state. This file decides nothing: `judge` does that, from the state that it returns.

import { addToHistory, baselineOf, sharedSlowdown, withBaseline } from './confounders/baseline.js';
import { addHosts, hostSlowdownBound, noHosts, typicalRequestsServed } from './confounders/hosts.js';
import { coldnessAt, isWarming, mayBeCold, updateWarmUp, type WarmUp } from './confounders/warm-up.js';
import { extendStreak, newStreak } from './decision/severe-harm.js';
import { balanceEndpoints, likeForLike } from './endpoints/like-for-like.js';
import type { EndpointContext, EndpointRecord } from './endpoints/record.js';
import { splitTraffic } from './endpoints/split.js';
import { addEndpoints } from './endpoints/table.js';
import { type GateRules, type Limits, limitsAt, SUSPECT_AT } from './limits.js';
import { betOnWindow, serviceHarm, type WindowContext } from './metrics/evidence.js';
import { stalledIn, withHanging } from './metrics/hanging.js';
import type { Allowance, ComparedSides } from './metrics/metric.js';
import { emptySides, mergeSides, type Sides, type Window, withoutLatency } from './sample.js';
import { activeMetrics, type GateState } from './state.js';
import { adjustedLimits } from './step.js';

export interface Observation {
  state: GateState;
  /** What users were served in the window. */
  users: Window;
  /** The samples that were compared: the same requests with an equal mix of endpoints, and the baseline in the bake. */
  sides: ComparedSides;
  /** Whether the window fell in the warm-up time that the spec gives. */
  warming: boolean;
}

export function observe(rules: GateRules, before: GateState, window: Window): Observation {
  const { seconds, weight } = window;

  // Keep the users' requests, and make the two sides comparable.
  const traffic = splitTraffic(window, rules.endpoints);
  const countsStalled = window.candidate.stalled !== undefined;
  const served = countsStalled ? withHanging(traffic.users, before.stalled) : traffic.users;
  const records = new Map(before.endpoints?.map((record) => [record.name, record]));
  const endpoints = traffic.endpoints && balanceEndpoints(traffic.endpoints, records, weight >= 100);
  const balanced = endpoints ? likeForLike(served, endpoints, records) : served;
  const sides = withBaseline(balanced, weight, before);

  // Bet on each metric of the whole service.
  const warming = isWarming(rules, before.warmUp);
  const updated = updateConfounders(rules, before, window, sides);
  const metrics = activeMetrics(rules, before.ledger, sides);
  const ledger = betOnWindow(before.ledger, metrics, sides, {
    limits: adjustedLimits(rules, updated, weight),
    warming,
    seconds,
    slowness: coldStartHandling(before.warmUp, updated.warmUp),
  });

  // Add to the totals that the decisions read and the reasons quote.
  const harm = serviceHarm(ledger, metrics);
  const looksHealthy = harm < SUSPECT_AT && harm <= serviceHarm(before.ledger, metrics) && !updated.warmUp.tooEarly;
  const state: GateState = {
    ...updated,
    ...addToHistory(before, balanced, weight),
    heldSeconds: before.heldSeconds + (warming ? 0 : seconds),
    totals: mergeSides(before.totals, served),
    balanced: countsOnly(mergeSides(before.balanced ?? emptySides(), balanced)),
    suspect: looksHealthy ? emptySides() : mergeSides(before.suspect, sides),
    ledger,
    stalled: countsStalled ? stalledIn(served) : undefined,
    streak: extendStreak(before.streak ?? newStreak(false), sides, seconds),
  };
  const observation = { state, users: { seconds, weight, ...served }, sides, warming };
  if (!endpoints) return observation;

  // Bet on each endpoint.
  const contextFor = endpointContexts(rules, observation);
  return {
    ...observation,
    state: { ...state, endpoints: addEndpoints(before.endpoints ?? [], endpoints, contextFor, rules.endpoints) },
  };
}

const countsOnly = ({ stable, candidate }: Sides): Sides => ({
  stable: withoutLatency(stable),
  candidate: withoutLatency(candidate),
});

/** Updates the two estimates that tell a slow version from one that is cold or runs on slow hosts. */
function updateConfounders(rules: GateRules, before: GateState, window: Window, sides: ComparedSides): GateState {
  const hosts = window.candidate.instances ? addHosts(before.hosts ?? noHosts(), window) : before.hosts;
  const warmUp = updateWarmUp(before.warmUp, {
    sides,
    requests: window.candidate.requests,
    servedEach: hosts && typicalRequestsServed(hosts, window.candidate),
    tolerance: limitsAt(window.weight, rules).endpointHarm,
  });
  // Only traffic warms a version, so an idle window does not use up the warm-up time.
  const usesWarmUpTime = isWarming(rules, before.warmUp) && window.candidate.requests > 0;
  const seconds = before.warmUp.seconds + (usesWarmUpTime ? window.seconds : 0);
  return {
    ...before,
    hosts,
    hostLuck: hosts && window.candidate.requests > 0 ? hostSlowdownBound(hosts, window) : before.hostLuck,
    warmUp: rules.warmupSeconds > 0 ? { ...warmUp, seconds } : before.warmUp,
  };
}

/** Returns what to do with evidence of slowness that a cold start may explain, or undefined if it counts in full. */
function coldStartHandling(before: WarmUp, { improving, tooEarly, startedCold }: WarmUp): WindowContext['slowness'] {
  // A cold start can end within the one window that shows it to have been one.
  if (improving || (startedCold && !before.startedCold)) return 'dropped';
  return tooEarly ? 'deferred' : undefined;
}

/** Caps an endpoint's gain so that two windows of ten seconds can fail one endpoint of a hundred, and one cannot. */
const endpointLogGainCap = ({ failAt }: Limits, seconds: number): number =>
  Math.log(60 * failAt) * Math.min(1, seconds / 10) ** 0.3;

/**
 * A candidate at most this many times slower than stable is too warm for a cold start to explain one far slower
 * endpoint.
 */
const NEARLY_WARM_FACTOR = 1.6;

const scaleLatencyAllowance = (allowance: Allowance, factor: number): Allowance => ({
  ...allowance,
  slower: (1 + allowance.slower) * factor - 1,
  slowerMs: allowance.slowerMs * factor,
});

/** Returns a function that gives the terms on which an endpoint is tested in this window. */
function endpointContexts(
  rules: GateRules,
  { state, users, warming }: Observation,
): (record: EndpointRecord) => EndpointContext {
  const limits = adjustedLimits(rules, state, users.weight);
  const plainLimit = limitsAt(users.weight, rules).endpointHarm;
  const isBake = users.weight >= 100;
  const stable = isBake ? baselineOf(state) : users.stable;
  const sharedFactor = isBake ? sharedSlowdown(state) : 1;
  const instances = Math.max(1, state.hosts?.candidate.length ?? 0);
  const serviceColdness = mayBeCold(state.warmUp) ? Math.exp(state.warmUp.recent?.log ?? 0) : 1;
  const whileNearlyWarm = mayBeCold(state.warmUp) ? 'suspected' : undefined;
  return (record) => {
    // A rare endpoint's own code is as cold as the service was after as few requests, while the code that it shares
    // with others is warm. The square root takes the middle of the two.
    const coldness = Math.sqrt(coldnessAt(state.warmUp, record.candidate / instances));
    return {
      allowance: scaleLatencyAllowance(limits.endpointHarm, Math.max(coldness, serviceColdness) * sharedFactor),
      slowdownAllowance: scaleLatencyAllowance(plainLimit, coldness),
      isBake,
      warming,
      logGainCap: endpointLogGainCap(limits, users.seconds),
      coldStart: warming || serviceColdness > NEARLY_WARM_FACTOR ? 'dropped' : whileNearlyWarm,
      countsStalled: users.candidate.stalled !== undefined,
      stableErrors: [stable.errors, stable.requests],
    };
  };
}
