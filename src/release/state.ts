// The state of a release. The workflow's `ReleaseRun` owns it, and changes it only through the pure functions in
// ./transitions/.

import type { CoverageRow } from '../analysis/gate/endpoints/coverage.js';
import type { Finding } from '../analysis/gate/explain/findings.js';
import type { TimelinePoint } from '../analysis/gate/explain/timeline.js';
import type { GateResult, StepRestart } from '../analysis/gate/judge.js';
import type { BudgetLimit } from '../analysis/gate/metrics/service.js';
import type { PreMirrorBaseline } from '../analysis/shadow/outage.js';
import type { Offsets } from '../analysis/shadow/records.js';
import type { ShadowSummary } from '../analysis/shadow/summary.js';
import type { ErrorCode } from '../common/errors.js';
import { UNKNOWN_SENDER } from '../runs/commands.js';
import type { RunState } from '../runs/state.js';
import type { ReplayProgress } from '../spec/admin-api/mirrors.js';
import type { Slot, Split } from '../spec/admin-api/routes.js';
import type { ReleasePlan } from '../spec/plan/release.js';
import type { Acceptance, ShadowPause } from './acceptance.js';
import type { AlertState } from './alerts.js';
import type { FreezeReading } from './freeze.js';
import type { Sizes } from './sizing.js';
import type { HookStatus, Outcome, StepStatus } from './status.js';
import type { Wait } from './waits.js';

export interface Ending {
  outcome: Outcome;
  reason: string;
  error?: ErrorCode;
}

/** What preflight found, and the release relies on from then on. */
export interface Claim {
  /** The slot that a rollback returns to. */
  stable: Slot;
  /** The epoch of this release's fencing tokens, which outranks every earlier release. */
  epoch: number;
  /** True if the router's replicas are out of sync. The release's first write brings them up to date. */
  uneven: boolean;
  /** If the router has two fixed slots: the idle one, which takes the candidate. */
  candidate?: string[];
  /** With a workload: how many instances stable has. */
  size?: number;
  /** With a workload: stable's image, which a revert goes back to. */
  image?: string;
  /** Set if a slot always runs all of its instances. */
  fixedSize?: boolean;
  /** The service's share of each latency budget. It is fixed here, so that a slow candidate cannot widen its share. */
  budgets?: BudgetLimit[];
}

export type Stage = 'running' | 'promoting' | 'rolling-back';
export type Approval = 'none' | 'waiting' | 'given';

/** How far the gate has come with the step in progress. Each step starts from `NEW_STEP`. */
export interface StepState {
  readonly approval: Approval;
  /** True if the gate has failed the step while automatic rollback is off, so that a person must decide. */
  readonly failed: boolean;
  /** The time spent without enough evidence for a verdict. Only this time counts toward the step's timeout. */
  readonly undecidedMs: number;
  /** What that time was spent waiting for. */
  readonly waits?: readonly Readonly<Wait>[];
  /** The latest answer of each gate webhook. */
  readonly webhooks: Readonly<Record<string, Readonly<GateResult>>>;
  /** With a workload: the total time for which the candidate has lacked ready instances. */
  readonly unreadyMs: number;
  /** True while a wave has passed its last step, and waits for the later waves. */
  readonly soaked?: boolean;
  /** How long a soaked wave has gone without a verdict. */
  readonly soakUndecidedMs?: number;
  /** True if the last window found that this step of copies can give no evidence. */
  readonly passedOver?: boolean;
}

export const NEW_STEP: StepState = { approval: 'none', failed: false, undecidedMs: 0, webhooks: {}, unreadyMs: 0 };

/** How far the candidate's instances have been scaled up. */
export interface ScaleUpState {
  readonly sizes: Readonly<Sizes>;
  /** Since when all of the instances have been ready. */
  readonly readySince?: number;
  /** The percentage of traffic that the candidate is ready for, or -1 if that is not confirmed. */
  readonly readyForPercent: number;
  readonly checkedAt: number;
}

/** What a release that is one wave knows of the other waves. */
export interface WaveLink {
  /** True once the last wave has passed, so that this one may be promoted. */
  readonly lastWavePassed?: boolean;
  /** True while an earlier wave has lost its pass, so that this one may go no further. */
  readonly heldUp?: boolean;
  /** How many progress signals this wave has sent to its leader. */
  readonly signalsSent?: number;
}

/** What the report's charts and tables are made from. */
export interface ReportFigures {
  /** Each change of weight. `at` is in seconds since the start. */
  readonly weights: readonly Readonly<{ at: number; weight: number }>[];
  readonly timeline: readonly Readonly<TimelinePoint>[];
  /** For each step, the latest finding on every metric. */
  readonly findings: readonly Finding[][];
  readonly shadow?: Readonly<ShadowSummary>;
  /** The requests that were judged on each endpoint. */
  readonly endpoints?: CoverageRow[];
  readonly replay?: Readonly<ReplayProgress>;
  readonly hooks?: readonly Readonly<HookStatus>[];
  /** What a forced promotion leaves out. */
  readonly skipped?: readonly string[];
}

export const NO_FIGURES: ReportFigures = { weights: [], timeline: [], findings: [] };

/** The state that a release has whether it moves traffic itself or leads waves. */
export interface BaseReleaseState extends RunState<Ending>, ReportFigures {
  /** The id of the release's first run. */
  readonly id: string;
  readonly startedAt: string;
  /** What the release is doing or waiting for, in words. */
  readonly detail: string;
  readonly ending?: Readonly<Ending & { at: string }>;
  /** Who has let the weight rise in spite of any freeze or schedule, and why. */
  readonly override?: string;
  /** The shadow's differences that people have accepted. */
  readonly accepted?: readonly Readonly<Acceptance>[];
  readonly shadowPause?: Readonly<ShadowPause>;
  /** Set if the gate rolled the release back for differences alone. */
  readonly failedOnDifferences?: true;
}

/** The state of a release that moves traffic. carried-state.ts converts it for a continue-as-new. */
export interface ReleaseState extends BaseReleaseState {
  readonly stage: Stage;
  /** True once the promotion can no longer be taken back, because the old version is being stopped. */
  readonly final?: boolean;
  /** True once a rollback has put all traffic back on stable. */
  readonly restored?: boolean;

  // The route.
  readonly claim?: Readonly<Claim>;
  /** The last write to the router. It is set before it is sent, since from then on there is something to undo. */
  readonly split?: Readonly<Split>;
  /** The last weight that the router confirmed. */
  readonly weight: number;
  /** How often the lease has lapsed since the gate last passed a window. */
  readonly lapses: number;
  /** How often something else has changed the route. */
  readonly drifts?: number;
  /** The workflow ids of the guards that are still to be dismissed. */
  readonly guards: readonly string[];

  // The steps.
  readonly steps: readonly Readonly<StepStatus>[];
  /** The index in `steps` of the step in progress, or -1 before the first. */
  readonly current: number;
  readonly step: StepState;

  // What people have asked for.
  readonly paused: boolean;
  /** Who forced the promotion and why, if someone has. */
  readonly forced?: string;
  /** How many failures people have overruled. */
  readonly overruled: number;
  /** The percentage that someone has asked the shadow step to copy, until it is in effect. */
  readonly wantedPercent?: number;

  /** What was last read of the freezes and the schedule, and when to read them again. */
  readonly freeze?: Readonly<{ blocker?: FreezeReading['blocker']; recheckAt?: number }>;

  // The evidence, which lasts from step to step.
  /** What the last judgement left for the next. Only the activities read it. */
  readonly evidence?: unknown;
  /** Set if the step has begun, or begun again, since the last judgement. `at` is when that takes effect. */
  readonly restart?: Readonly<{ kind: StepRestart; at: number; discard?: boolean }>;
  /** The number of windows in a row in which a probe was down. */
  readonly probeDownWindows?: number;
  readonly alerts?: Readonly<AlertState>;

  // The shadow phase.
  /** Set once copies of requests have shown the candidate to be within tolerance. */
  readonly copied?: Readonly<{ distinct: number }>;
  /** What stable served before its route had a mirror, and until when the route is checked for harm from the mirror. */
  readonly mirrorCheck?: Readonly<{ baseline?: PreMirrorBaseline; until: number }>;
  /** Where the shadow stream ended before any record was copied. While this is set, there are offsets to remove. */
  readonly shadowOffsets?: Offsets;

  // The workload.
  readonly scaleUp?: ScaleUpState;
  /** The most instances that the service's scaler has asked for. */
  readonly neededInstances?: number;
  /** True if a revert has found the old version still in its slot, which then needs no deployment. */
  readonly adopted?: boolean;

  readonly wave: WaveLink;
}

/** Lists the steps of a release in order: replay, shadow, canary or preview, and bake. A canary step of 100% is the bake. */
export function plannedSteps(settings: ReleasePlan['settings'], shadowOnly = false): StepStatus[] {
  const { replay, shadow, strategy, canary, bake } = settings;
  const pending = { state: 'pending', attempts: 0 } as const;
  const shadowSteps: StepStatus[] = [
    ...(replay ? [{ kind: 'shadow', replay: true, weight: 0, ...pending } as const] : []),
    ...(shadow?.steps ?? []).map((percent) => ({ kind: 'shadow', weight: 0, percent, ...pending }) as const),
  ];
  if (shadowOnly) return shadowSteps;
  if (strategy === 'blue-green')
    return [...shadowSteps, { kind: 'preview', weight: 0, ...pending }, { kind: 'bake', weight: 100, ...pending }];
  const weights = bake > 0 && !canary.steps.includes(100) ? [...canary.steps, 100] : canary.steps;
  const liveSteps = weights.map(
    (weight): StepStatus => ({ kind: weight < 100 ? 'canary' : 'bake', weight, ...pending }),
  );
  return [...shadowSteps, ...liveSteps];
}

export const overrideOf = ({ by, reason }: { by?: string; reason?: string }): string =>
  `${by ?? UNKNOWN_SENDER}: ${reason}`;

export function initialState(plan: ReleasePlan, id: string, startedAt: string): ReleaseState {
  return {
    id,
    startedAt,
    detail: 'checking the router',
    stage: 'running',
    weight: 0,
    lapses: 0,
    guards: [],
    steps: plannedSteps(plan.settings, plan.shadowOnly),
    current: -1,
    step: NEW_STEP,
    paused: false,
    overruled: 0,
    override: plan.ignoreFreeze && overrideOf(plan),
    accepted: plan.accepted as Acceptance[] | undefined,
    wave: {},
    audit: [],
    ...NO_FIGURES,
  };
}

/** Converts a time in milliseconds since the epoch to the clock of the report's charts. */
export const secondsSinceStart = ({ startedAt }: BaseReleaseState, time: number): number =>
  Number(((time - Date.parse(startedAt)) / 1000).toFixed(1));

export const isShadowOnly = ({ steps }: Pick<ReleaseState, 'steps'>): boolean => steps.at(-1)?.kind === 'shadow';
