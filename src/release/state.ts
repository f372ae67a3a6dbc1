import { type CoverageRow, fromRows, neverServed } from '../analysis/gate/endpoints/coverage.js';
import type { Finding } from '../analysis/gate/findings.js';
import type { Restart, Ruling } from '../analysis/gate/judge.js';
import { failAtOf } from '../analysis/gate/limits.js';
import type { BudgetLimit } from '../analysis/gate/metrics.js';
import type { Point } from '../analysis/gate/timeline.js';
import type { Baseline } from '../analysis/shadow/outage.js';
import type { Offsets } from '../analysis/shadow/records.js';
import type { ShadowSummary } from '../analysis/shadow/summary.js';
import type { ErrorCode } from '../common/errors.js';
import type { AuditEntry } from '../runs/audit.js';
import type { Slot, Split } from '../spec/admin-api/routes.js';
import type { ReleasePlan } from '../spec/plan/release.js';
import type { AlertState } from './alerts.js';
import type { Sizes } from './sizing.js';
import type { Outcome, Phase, ReleaseReport, ReleaseStatus, StepStatus, WaveStatus } from './status.js';
import type { Wait } from './waits.js';

export interface Ending {
  outcome: Outcome;
  reason: string;
  error?: ErrorCode;
}

/** What preflight found: the slot to return to, and the epoch that outranks every earlier release. */
export interface Claim {
  stable: Slot;
  epoch: number;
  /** Part of the router has fallen behind, and the release's first write brings it up to date. */
  uneven: boolean;
  /** Where the slots are fixed: the one that is idle. */
  candidate?: string[];
  /** With a workload: how many instances stable has. */
  size?: number;
  /** Settled once, so that a slow candidate cannot widen its own share. */
  budgets?: BudgetLimit[];
}

/** How the candidate's instances are coming along. */
export interface Growth {
  sizes: Sizes;
  /** Since when they have all been ready, and for what share of traffic that has lasted long enough. */
  readySince?: number;
  readyFor: number;
  /** How long they have not been, in this step. */
  shortMs: number;
  lookedAt: number;
}

/** All that a release knows. It is plain JSON, and one run hands it to the next. */
export interface ReleaseState {
  id: string;
  startedAt: string;
  stage: 'running' | 'promoting' | 'rolling-back';
  claim?: Claim;
  /** The last write, set before it is sent. From then on there is something to undo. */
  split?: Split;
  /** The last weight that the router confirmed. */
  weight: number;
  steps: StepStatus[];
  /** The index of the step in progress, or -1. */
  current: number;
  detail: string;
  /** The most instances that the service's scaler has asked for. */
  need?: number;
  /** The windows in a row in which a probe was down. */
  downWindows?: number;
  alerts?: AlertState;
  paused: boolean;
  approval: 'none' | 'waiting' | 'given';
  /** Who said to promote at once, and why. */
  forced?: string;
  /** Once set, it stays: nothing can turn a rollback back into a promotion. */
  stop?: Ending;
  ending?: Ending & { at: string };
  /** Only time without evidence counts toward the step's timeout, and nothing but a new step resets it. */
  undecidedMs: number;
  /** What that time was spent waiting for. */
  waits?: Wait[];
  lapses: number;
  /** The requests that were judged on each endpoint. */
  endpoints?: CoverageRow[];
  /** What the last judgement left for the next. */
  evidence?: unknown;
  /** Set when the step has begun, or begun again, since the last judgement. */
  restart?: { kind: Restart; at: number; discard?: boolean };
  /** How often something else has changed the route. */
  drifts?: number;
  growth?: Growth;
  /** Stable before its route was given a mirror, and until when the route is watched for harm from that. */
  watch?: { baseline?: Baseline; until: number };
  /** The promotion can no longer be taken back, since the old version is being stopped. */
  final?: boolean;
  /** Of a wave: it has passed and is held; it may finish; and how often it has told its leader how it is going. */
  soaked?: boolean;
  lastWavePassed?: boolean;
  told?: number;
  /** How long a held wave has been without a verdict. */
  doubtedMs?: number;
  /** An earlier wave has lost its pass, so this one goes no further for now. */
  heldUp?: boolean;
  /** Of the release that leads them. */
  waves?: WaveStatus[];
  /** The gate has failed the step, and with automatic rollback off a person must decide. */
  failed: boolean;
  /** How many failures people have overruled. */
  overruled: number;
  /** The latest answer of each webhook in this step. */
  webhooks: Record<string, Ruling>;
  /** A percentage that someone has asked the shadow step to copy, until it is in effect. */
  wantedPercent?: number;
  /** Where the shadow stream ended before any record was copied. While it is set, there is something to clear away. */
  baseline?: Offsets;
  shadow?: ShadowSummary;
  weights: ReleaseReport['weights'];
  timeline: Point[];
  findings: Finding[][];
  guards: string[];
  audit: AuditEntry[];
}

export function plannedSteps({ shadow, canary, bake }: ReleasePlan['settings'], shadowOnly = false): StepStatus[] {
  const pending = { state: 'pending', attempts: 0 } as const;
  const weights = bake > 0 && !canary.steps.includes(100) ? [...canary.steps, 100] : canary.steps;
  return [
    ...(shadow?.steps ?? []).map((percent): StepStatus => ({ kind: 'shadow', weight: 0, percent, ...pending })),
    ...(shadowOnly ? [] : weights).map(
      (weight): StepStatus => ({ kind: weight < 100 ? 'canary' : 'bake', weight, ...pending }),
    ),
  ];
}

export function initialState(plan: ReleasePlan, id: string, startedAt: string): ReleaseState {
  return {
    id,
    startedAt,
    stage: 'running',
    weight: 0,
    steps: plannedSteps(plan.settings, plan.shadowOnly),
    current: -1,
    detail: 'checking the router',
    paused: false,
    approval: 'none',
    undecidedMs: 0,
    lapses: 0,
    failed: false,
    overruled: 0,
    webhooks: {},
    weights: [],
    timeline: [],
    findings: [],
    guards: [],
    audit: [],
  };
}

function phaseOf(state: ReleaseState): Phase {
  if (state.ending) return state.ending.outcome;
  if (state.stage === 'promoting' || state.stage === 'rolling-back') return state.stage;
  if (state.paused) return 'paused';
  if (state.approval === 'waiting') return 'awaiting-approval';
  return state.steps[state.current]?.kind ?? 'preflight';
}

export function statusOf({ service, version, wave }: ReleasePlan, state: ReleaseState): ReleaseStatus {
  const { ending } = state;
  const endpoints = state.endpoints && fromRows(state.endpoints);
  return {
    service,
    version,
    wave: wave?.name,
    outcome: ending?.outcome,
    reason: ending?.reason ?? state.detail,
    error: ending?.error,
    phase: phaseOf(state),
    weight: state.weight,
    percent: ending || state.stage !== 'running' ? undefined : state.steps[state.current]?.percent,
    step: state.current + 1,
    id: state.id,
    previousVersion: state.claim?.stable.version ?? undefined,
    startedAt: state.startedAt,
    endedAt: ending?.at,
    waves: state.waves,
    steps: state.steps,
    ...(endpoints && { endpoints, neverServed: neverServed(endpoints) }),
    audit: state.audit,
  };
}

export function reportOf(plan: ReleasePlan, state: ReleaseState): ReleaseReport {
  const { weights, timeline, findings, shadow } = state;
  const uncompared = plan.settings.shadow?.http && (plan.waves ?? [plan]).some(({ slots }) => slots?.blind);
  return {
    ...statusOf(plan, state),
    failAt: failAtOf(plan.settings.gate),
    weights,
    timeline,
    findings,
    shadow,
    ...(uncompared && { uncompared }),
  };
}
