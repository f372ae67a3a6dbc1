// What a release shows to the outside: its status, its report and its memo.
import type { Cause } from '../analysis/causes/causes.js';
import type { EndpointCoverage } from '../analysis/gate/endpoints/coverage.js';
import type { Finding } from '../analysis/gate/explain/findings.js';
import type { TimelinePoint } from '../analysis/gate/explain/timeline.js';
import type { Summary } from '../analysis/gate/sample.js';
import type { RecordCounts } from '../analysis/shadow/records.js';
import type { ShadowSummary } from '../analysis/shadow/summary.js';
import type { ErrorCode } from '../common/errors.js';
import type { AuditEntry } from '../runs/audit.js';
import type { Provenance } from '../spec/plan/provenance.js';
import type { HookName } from '../spec/service/hooks.js';
import type { Freeze } from './freeze.js';
import type { QueuedRelease } from './queue.js';

/** How a release ended. `passed` is the good outcome of a release that runs only its shadow phase. */
export type Outcome =
  'promoted' | 'passed' | 'rolled-back' | 'inconclusive' | 'not-restored' | 'not-started' | 'superseded';

/** The phase of a finished release is its outcome. */
export type Phase =
  | 'queued'
  | 'preflight'
  | 'replay'
  | 'preview'
  | 'frozen'
  | 'shadow'
  | 'canary'
  | 'awaiting-approval'
  | 'paused'
  | 'bake'
  | 'promoting'
  | 'rolling-back'
  | Outcome;

export interface StepStatus {
  kind: 'shadow' | 'preview' | 'canary' | 'bake';
  /** Set for the shadow step that replays saved requests. It has no `percent`. */
  replay?: true;
  weight: number;
  /** In a shadow step, whose weight is 0: the percentage of traffic that is copied. */
  percent?: number;
  state: 'pending' | 'running' | 'passed' | 'failed' | 'inconclusive' | 'stopped' | 'skipped';
  /** More than 1 if the step was redone, after its lease lapsed or a person overruled its failure. */
  attempts: number;
  startedAt?: string;
  endedAt?: string;
  stable?: Summary;
  candidate?: Summary;
  records?: RecordCounts;
}

export interface WaveStatus {
  name: string;
  /** A wave that is `soaked` has passed, and can still be rolled back if a later wave fails. */
  state: 'pending' | 'running' | 'soaked' | Outcome;
  reason: string;
}

export interface HookStatus {
  name: HookName;
  state: 'running' | 'passed' | 'failed' | 'stopped';
  startedAt: string;
  endedAt?: string;
  /** How it ended, in a few words. */
  summary?: string;
  /** The end of what it printed or answered, without secrets. */
  output?: string;
}

/** How long each step would take at the present traffic: 0 if it would be passed over, and null for over an hour. */
export interface TimeEstimate {
  perSecond: number;
  seconds: (number | null)[];
}

/** What a dry run found, for one wave or for the whole release. */
export interface DryRunResult {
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
  /** Absent if the metrics provider cannot tell the present traffic. */
  estimate?: TimeEstimate;
  /** Set if the slots cannot be resized, so that the candidate starts with all of its instances. */
  fixedSize?: boolean;
}

/** @deprecated Use `DryRunResult`. */
export type Rehearsal = DryRunResult;

/** Where a release stands with the shadow's differences. Each cause is given by its title. */
export interface DifferencesStatus {
  /** The causes that nobody has accepted. */
  open: string[];
  /** Set while `accept` applies. `seen` identifies the open causes, and the changes in `late` were first seen after the pause. */
  acceptable?: { seen: string; late: string[] };
  /** Set if the gate rolled the release back for differences alone. */
  failedRelease?: true;
  accepted: { by: string; at: string; reason?: string; causes: string[] }[];
}

/** The result of the `status` query. */
export interface ReleaseStatus extends Provenance {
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
  /** The kind of error, when the outcome is `not-started`. */
  error?: ErrorCode;
  /** The id of the release's first run, which distinguishes it from other releases of the service. */
  id: string;
  /** The step in progress, counted from 1; 0 before the first. */
  step: number;
  /** The version that was stable at the start, if the router knew it. */
  previousVersion?: string;
  startedAt: string;
  endedAt?: string;
  /** The name of the wave, if this release is one wave of another. */
  wave?: string;
  /** The waves, if this release leads some. Its phase, weight and steps are then those of the wave in progress. */
  waves?: WaveStatus[];
  steps: StepStatus[];
  /** The requests that were judged on each endpoint, the busiest first. Absent where the source counts no endpoints. */
  endpoints?: EndpointCoverage[];
  /** The endpoints on which users reached stable, and never the candidate. */
  neverServed?: string[];
  /** With a replay: how many requests were replayed, how many of those were different, and how many live ones followed. */
  evidence?: { replayed: number; distinct: number; live: number };
  differences?: DifferencesStatus;
  /** What a forced promotion left out. */
  skipped?: string[];
  /** Who let the weight rise in spite of any freeze or schedule, and why. */
  override?: string;
  hooks?: HookStatus[];
  oneWay?: boolean;
  /** Set for a revert: the version that it goes back from. Its good outcome is `promoted`, of the old version. */
  revertedFrom?: string;
  /** The releases that wait for the service, in order, its freezes, and harm that `keepWarm` could not revert. Only a client's `status` adds these. */
  queue?: QueuedRelease[];
  freezes?: Freeze[];
  harm?: string;
  audit: AuditEntry[];
}

/** The result of the `report` query, and of a finished release. */
export interface ReleaseReport extends ReleaseStatus {
  /** Each change of weight. `at` is in seconds since the start. */
  weights: { at: number; weight: number }[];
  timeline: TimelinePoint[];
  /** For each step that was judged, where every metric stood at its end. */
  findings: Finding[][];
  /** The evidence of harm at which the release fails. Absent if no worker answered, and only the memo was read. */
  failAt?: number;
  /** How the replies compared in the shadow phase. */
  shadow?: ShadowSummary;
  /** The shadow's differences by cause: those that are open or undecided, and those that people have accepted. */
  causes?: Cause[];
  acceptedCauses?: { by: string; at: string; reason?: string; causes: Cause[] }[];
  /** True if the router copied requests, but cannot compare the replies. */
  uncompared?: boolean;
}

/** Reduces a report to a status. */
export function withoutCharts(report: ReleaseStatus & Partial<ReleaseReport>): ReleaseStatus {
  const {
    weights: _weights,
    timeline: _timeline,
    findings: _findings,
    failAt: _failAt,
    shadow: _shadow,
    causes: _causes,
    acceptedCauses: _acceptedCauses,
    uncompared: _uncompared,
    ...status
  } = report;
  return status;
}

const STATE_AT_END: Partial<Record<StepStatus['state'], StepStatus['state']>> = {
  running: 'stopped',
  pending: 'skipped',
};

/** Returns the steps as they stand once the release has ended, at the time `at`. */
export function closedSteps(steps: readonly StepStatus[], at: string): StepStatus[] {
  return steps.map((step) => ({
    ...step,
    state: STATE_AT_END[step.state] ?? step.state,
    endedAt: step.startedAt && (step.endedAt ?? at),
  }));
}

/** The Temporal memo of a release, which can be read while no worker is running. */
export interface ReleaseMemo extends Provenance {
  kind: 'release';
  /** The id of the release's first run. It is absent until a worker has picked that run up. */
  id?: string;
  service: string;
  version: string;
  fingerprint: string;
  by: string;
  /** When the release started. After a continue-as-new, that is earlier than the start of the run. */
  startedAt: string;
  phase: Phase;
  weight: number;
  reason?: string;
  /** The id of the workflow that undoes this one if it is terminated. */
  guard?: string;
  /** On a leader, which has no guard: the workflow ids of the waves that it has started. Each undoes itself. */
  waves?: string[];
  revertedFrom?: string;
  /** The id that the release had while it waited in the queue. */
  queuedAs?: string;
  /** When a person rolled it back or cancelled it. */
  stoppedAt?: string;
}

export function stepName({ kind, weight, percent, replay }: StepStatus, index: number): string {
  if (replay) return 'replay';
  if (kind === 'preview') return 'preview';
  if (kind === 'shadow') return `shadow step ${index + 1} at ${percent}%`;
  return kind === 'bake' ? 'bake at 100%' : `step ${index + 1} at ${weight}%`;
}

/** The result of a release's guard: the release dismissed it, or it found the release gone and settled the router. */
export interface GuardResult {
  result: 'dismissed' | 'restored' | 'promoted';
  /** The release's report. If the release was terminated, this is its last state, and has no outcome. */
  report?: ReleaseReport;
}

/** What became of the traffic of a release whose workflow closed without a result. */
export type GuardOutcome = { outcome: Exclude<Outcome, 'not-restored'> } | { outcome: 'not-restored'; problem: string };
