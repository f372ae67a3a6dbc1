import type { EndpointCoverage } from '../analysis/gate/endpoints/coverage.js';
import type { Finding } from '../analysis/gate/findings.js';
import type { Summary } from '../analysis/gate/sample.js';
import type { Point } from '../analysis/gate/timeline.js';
import type { RecordCounts } from '../analysis/shadow/records.js';
import type { ShadowSummary } from '../analysis/shadow/summary.js';
import type { ErrorCode } from '../common/errors.js';
import type { AuditEntry } from '../runs/audit.js';

/** `passed` ends a release that was to run only its shadow phase. */
export type Outcome = 'promoted' | 'passed' | 'rolled-back' | 'inconclusive' | 'not-restored' | 'not-started';

/** The phase of a finished release is its outcome. */
export type Phase =
  'preflight' | 'shadow' | 'canary' | 'awaiting-approval' | 'paused' | 'bake' | 'promoting' | 'rolling-back' | Outcome;

export interface StepStatus {
  kind: 'shadow' | 'canary' | 'bake';
  weight: number;
  /** In a shadow step, whose weight is 0: the percentage of traffic that is copied. */
  percent?: number;
  state: 'pending' | 'running' | 'passed' | 'failed' | 'inconclusive' | 'stopped' | 'skipped';
  /** More than 1 when the step was redone after its lease lapsed. */
  attempts: number;
  startedAt?: string;
  endedAt?: string;
  stable?: Summary;
  candidate?: Summary;
  records?: RecordCounts;
}

export interface WaveStatus {
  name: string;
  /** `soaked`: it has passed, and can still be rolled back if a later wave fails. */
  state: 'pending' | 'running' | 'soaked' | Outcome;
  reason: string;
}

/** What a dry run found, for one wave or for the whole release. */
export interface Rehearsal {
  wave?: string;
  stable: { version: string | null; upstream: string[] };
  candidate: string[];
  /** With a workload: how many instances stable has. */
  size?: number;
  /** The candidate's share of each latency budget. */
  budgets?: { name: string; percentile: number; ms: number }[];
  /** The ids of the alerts that are firing, and that the release would ignore. */
  ignoredAlerts?: string[];
  alreadyStable: boolean;
  warnings: string[];
}

/** The answer to the `status` query. */
export interface ReleaseStatus {
  service: string;
  version: string;
  phase: Phase;
  /** The percentage of traffic on the new version. */
  weight: number;
  /** During a shadow step, the percentage of traffic that is copied to it. */
  percent?: number;
  outcome?: Outcome;
  /** Why the release ended as it did, or what it is waiting for. */
  reason: string;
  /** Set with the outcome `not-started`. */
  error?: ErrorCode;
  /** Tells this release from others of the same service: the id of its first run. */
  id: string;
  /** The step in progress, counted from 1; 0 before the first. */
  step: number;
  /** The version that was stable at the start, if the router knew it. */
  previousVersion?: string;
  startedAt: string;
  endedAt?: string;
  /** Set on a release that is one wave of another. */
  wave?: string;
  /** Set on the release that leads them. Its phase, weight and steps are those of the wave in progress. */
  waves?: WaveStatus[];
  steps: StepStatus[];
  /** The requests that were judged on each endpoint, the busiest first. Absent where the source counts no endpoints. */
  endpoints?: EndpointCoverage[];
  /** Those of them on which users reached stable, and never the candidate. */
  neverServed?: string[];
  audit: AuditEntry[];
}

/** The answer to the `report` query, and the result of a finished release. */
export interface ReleaseReport extends ReleaseStatus {
  /** Each change of weight. `at` is in seconds since the start. */
  weights: { at: number; weight: number }[];
  timeline: Point[];
  /** For each step that was judged, where every metric stood at its end. */
  findings: Finding[][];
  /** The evidence of harm at which the release fails. Absent when only a recorded status could be read. */
  failAt?: number;
  /** How the replies compared in the shadow phase. */
  shadow?: ShadowSummary;
  /** The router copied requests, and could not compare the replies. */
  uncompared?: boolean;
}

export function withoutCharts(report: ReleaseStatus & Partial<ReleaseReport>): ReleaseStatus {
  const {
    weights: _weights,
    timeline: _timeline,
    findings: _findings,
    failAt: _failAt,
    shadow: _shadow,
    uncompared: _uncompared,
    ...status
  } = report;
  return status;
}

/** The steps of a release that ended at `at`. */
export function closedSteps(steps: StepStatus[], at: string): StepStatus[] {
  return steps.map((step) => ({
    ...step,
    state: step.state === 'running' ? 'stopped' : step.state === 'pending' ? 'skipped' : step.state,
    endedAt: step.startedAt && (step.endedAt ?? at),
  }));
}

/** What Temporal keeps beside a run. It can be read with no worker alive. */
export interface ReleaseMemo {
  kind: 'release';
  /** Absent until a worker has taken the first run, whose id it is. */
  id?: string;
  service: string;
  version: string;
  fingerprint: string;
  by: string;
  /** Of the release. A run that continued it started later. */
  startedAt: string;
  phase: Phase;
  weight: number;
  reason?: string;
  /** The id of the workflow that undoes this one if it is terminated. */
  guard?: string;
  /** Or the ids of the waves that it has begun, which undo themselves. */
  waves?: string[];
}

export function stepName({ kind, weight, percent }: StepStatus, index: number): string {
  if (kind === 'shadow') return `shadow step ${index + 1} at ${percent}%`;
  return kind === 'bake' ? 'bake at 100%' : `step ${index + 1} at ${weight}%`;
}

/** How a guard ends: dismissed by its release, or after it found the release gone. */
export interface GuardResult {
  result: 'dismissed' | 'restored' | 'promoted';
  /** Without an outcome if it is the last state of a run that was terminated. */
  report?: ReleaseReport;
}
