// What the gate carries from one window to the next, and what of it outlasts a step.
import type { History } from './confounders/baseline.js';
import type { EndpointRecord } from './endpoints/record.js';
import { endpointHarmIn } from './endpoints/table.js';
import { noWealth } from './stats/wealth.js';
import { newStreak, type Streak } from './decision/severe-harm.js';
import type { Stalled } from './metrics/hanging.js';
import type { Hosts } from './confounders/hosts.js';
import { harmIn, type Ledger, mapAccounts } from './metrics/evidence.js';
import type { GateRules } from './limits.js';
import type { Metric } from './metrics/metric.js';
import { metricsFor } from './metrics.js';
import { emptySample, emptySides, type Sides } from './sample.js';
import { cold, type WarmUp } from './confounders/warm-up.js';

/** Plain JSON, so that a workflow can carry it between windows. A run that began on an earlier version lacks the optional parts. */
export interface GateState extends History {
  warmUp: WarmUp;
  heldSeconds: number;
  /** What users were served in this step, warm-up included. */
  totals: Sides;
  /** The counts of the same, with both sides given the same mix of endpoints. */
  balanced?: Sides;
  /** The windows over which the evidence of harm has been rising: what a failure quotes. */
  suspect: Sides;
  ledger: Ledger;
  endpoints?: EndpointRecord[];
  hosts?: Hosts;
  /** How many times slower than stable the candidate may be through its draw of hosts. */
  hostLuck?: number;
  stalled?: Stalled;
  streak?: Streak;
  /** `metric` is empty where an endpoint failed the release by itself. */
  failure?: { metric: string; reason: string; gross: boolean };
}

/** `warm`: the next step. `cold`: the same step after a time without traffic. `forgiven`: a person overruled a failure. */
export type Restart = 'warm' | 'cold' | 'forgiven';

export function newGateState(): GateState {
  return {
    warmUp: cold(),
    heldSeconds: 0,
    totals: emptySides(),
    suspect: emptySides(),
    past: emptySample(),
    ledger: {},
    streak: newStreak(true),
  };
}

/** Copies are no evidence of how the candidate serves users, but they have warmed it. */
export const afterShadow = ({ warmUp, hosts }: GateState): GateState => ({
  ...newGateState(),
  warmUp: { ...warmUp, seconds: 0 },
  hosts: hosts && { ...hosts, stable: [] },
});

/** Evidence of harm carries over into the next step. Evidence of safety does not: the load is different. */
export function startStep(state: GateState, restart: Restart = 'warm'): GateState {
  const started = { ...state, heldSeconds: 0, totals: emptySides(), balanced: undefined };
  if (restart === 'forgiven') {
    const endpoints = state.endpoints?.map((record) => ({ ...record, tallies: {}, statuses: {} }));
    return { ...started, ledger: {}, suspect: emptySides(), endpoints, streak: undefined, failure: undefined };
  }
  return {
    ...started,
    ledger: mapAccounts(state.ledger, () => ({ safety: noWealth(), safe: false })),
    warmUp: restart === 'cold' ? { ...state.warmUp, seconds: 0 } : state.warmUp,
  };
}

/** The metrics of this release. One that needs special counts is among them once a window has had those. */
export const metricsIn = ({ limits }: GateRules, ledger: Ledger, sides?: Sides): Metric[] =>
  metricsFor(limits).filter(({ name, appliesTo }) => !appliesTo || ledger[name] || (sides && appliesTo(sides)));

/** Tests on single endpoints get a third of the allowed false-alarm rate, or none if the source reports no endpoints. */
export const endpointsShareIn = (state: GateState): number => (state.endpoints ? 1 / 3 : 0);

/** The evidence of harm in the whole service and on single endpoints. Their total is held against `failAt`. */
export function harmSoFar(rules: GateRules, state: GateState): { service: number; endpoints: number; total: number } {
  const share = endpointsShareIn(state);
  const service = harmIn(state.ledger, metricsIn(rules, state.ledger));
  const endpoints = endpointHarmIn(state.endpoints ?? []);
  return { service, endpoints, total: (1 - share) * service + share * endpoints };
}
