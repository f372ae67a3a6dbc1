// What the gate carries from one window to the next, and what of it outlasts a step.
import type { StableHistory } from './confounders/baseline.js';
import type { Hosts } from './confounders/hosts.js';
import { newWarmUp, type WarmUp } from './confounders/warm-up.js';
import { type ErrorStreak, newStreak } from './decision/severe-harm.js';
import type { EndpointRecord } from './endpoints/record.js';
import { endpointsHarm } from './endpoints/table.js';
import type { GateRules } from './limits.js';
import { type EvidenceByMetric, mapEvidence, serviceHarm } from './metrics/evidence.js';
import type { StalledCounts } from './metrics/hanging.js';
import type { Metric } from './metrics/metric.js';
import { metricsFor } from './metrics/service.js';
import { emptySample, emptySides, type Sides } from './sample.js';
import { emptyWealth } from './stats/wealth.js';

export interface GateFailure {
  /** The name of the metric that failed. It is empty if one endpoint failed the release by itself. */
  metric: string;
  reason: string;
  /** Whether the harm was severe, so that it needed no sequential test. */
  gross: boolean;
}

/**
 * The state is plain JSON, and is stored in the histories of running workflows, so no key at any depth may be renamed.
 * A run that began on an earlier version lacks the optional parts.
 */
export interface GateState extends StableHistory {
  warmUp: WarmUp;
  /** For how long this step has been judged, without the warm-up and without windows that had gaps. */
  heldSeconds: number;
  /** What users were served in this step, warm-up included. */
  totals: Sides;
  /** The counts of `totals` without latency, once both sides are given the same mix of endpoints. */
  balanced?: Sides;
  /** The total of the windows over which the evidence of harm has been rising. A failure quotes its figures. */
  suspect: Sides;
  /** The evidence of harm and of safety for each metric of the whole service. */
  ledger: EvidenceByMetric;
  /** The counts and the evidence for each endpoint, if the source counts by endpoint. */
  endpoints?: EndpointRecord[];
  /** The speed of each instance, if the source counts by instance. */
  hosts?: Hosts;
  /** How many times slower than stable the candidate may be only because of the hosts that it runs on. */
  hostLuck?: number;
  stalled?: StalledCounts;
  streak?: ErrorStreak;
  failure?: GateFailure;
}

/**
 * Why a step begins. With `warm` it follows the step before, with `cold` it begins again after a time without traffic,
 * and with `forgiven` it begins again because a person overruled a failure.
 */
export type StepRestart = 'warm' | 'cold' | 'forgiven';

export function newGateState(): GateState {
  return {
    warmUp: newWarmUp(),
    heldSeconds: 0,
    totals: emptySides(),
    suspect: emptySides(),
    past: emptySample(),
    ledger: {},
    streak: newStreak(true),
  };
}

/** Returns the state that a canary starts from after a shadow. Only the candidate's warmth and hosts carry over. */
export const afterShadow = ({ warmUp, hosts }: GateState): GateState => ({
  ...newGateState(),
  warmUp: { ...warmUp, seconds: 0 },
  hosts: hosts && { ...hosts, stable: [] },
});

/** Begins a step. Evidence of harm carries over. Evidence of safety does not, because the load is different. */
export function startStep(state: GateState, restart: StepRestart = 'warm'): GateState {
  const started = { ...state, heldSeconds: 0, totals: emptySides(), balanced: undefined };
  if (restart === 'forgiven') {
    const endpoints = state.endpoints?.map((record) => ({ ...record, tallies: {}, statuses: {} }));
    return { ...started, ledger: {}, suspect: emptySides(), endpoints, streak: undefined, failure: undefined };
  }
  return {
    ...started,
    ledger: mapEvidence(state.ledger, () => ({ safety: emptyWealth(), safe: false })),
    warmUp: restart === 'cold' ? { ...state.warmUp, seconds: 0 } : state.warmUp,
  };
}

/** Returns the metrics of this release. A metric that needs special counts joins them once a window has had those. */
export const activeMetrics = ({ limits }: GateRules, ledger: EvidenceByMetric, sides?: Sides): Metric[] =>
  metricsFor(limits).filter(({ name, appliesTo }) => !appliesTo || ledger[name] || (sides && appliesTo(sides)));

/**
 * Returns the endpoints' share of the allowed false-alarm rate: a third, or none if the source reports no endpoints.
 */
export const endpointAlphaShare = (state: GateState): number => (state.endpoints ? 1 / 3 : 0);

/**
 * Returns the e-values of harm for the whole service and for single endpoints. `total`, their weighted mean, is an
 * e-value too, and is the one that is compared with `failAt`.
 */
export function harmEvidence(
  rules: GateRules,
  state: GateState,
): { service: number; endpoints: number; total: number } {
  const share = endpointAlphaShare(state);
  const service = serviceHarm(state.ledger, activeMetrics(rules, state.ledger));
  const endpoints = endpointsHarm(state.endpoints ?? []);
  return { service, endpoints, total: (1 - share) * service + share * endpoints };
}
