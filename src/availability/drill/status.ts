import type { ErrorCode } from '../../common/errors.js';
import type { AuditEntry } from '../../runs/audit.js';

export type DrillOutcome = 'passed' | 'failed' | 'inconclusive' | 'not-restored' | 'not-started';

/** The phase of a finished drill is its outcome. */
export type DrillPhase = 'preflight' | 'steady-state' | 'injecting' | 'fault' | 'undoing' | 'recovering' | DrillOutcome;

export interface DrillEnding {
  outcome: DrillOutcome;
  reason: string;
  error?: ErrorCode;
}

/** What a fault will hit, settled before anything is changed. */
export interface Aim {
  what: string;
  victims: string[];
  /** Absent where it cannot be known. */
  radius?: { of: string; hit: number; total: number };
  /** What the injector needs to find its victims again. */
  notes?: unknown;
}

/** What an injector can tell of its fault. Times are since the fault began. */
export interface FaultState {
  /** Absent where only probes can tell. */
  tookHold?: boolean;
  lost?: number;
  lastLostMs?: number;
  detectedMs?: number;
}

/** Each is null where it did not happen, or was not seen. */
export interface DrillFigures {
  timeToDetectMs: number | null;
  detectedBy: 'health checks' | 'probes' | null;
  timeToFailOverMs: number | null;
  timeToRecoverMs: number | null;
  /** Counted by the gateway where the fault is there, and otherwise the rounds that failed. */
  requestsLost: number;
  /** Since the fault began. */
  rounds: number;
  failedRounds: number;
}

/** The answer to the `status` query. */
export interface DrillStatus {
  kind: 'drill';
  service: string;
  drill: string;
  phase: DrillPhase;
  outcome?: DrillOutcome;
  reason: string;
  /** Set with the outcome `not-started`. */
  error?: ErrorCode;
  id: string;
  startedAt: string;
  endedAt?: string;
  faults: { what: string; state: 'planned' | 'refused' | 'injected' | 'undone' }[];
  /** Absent until a fault is injected. */
  figures?: DrillFigures;
  audit: AuditEntry[];
}

/** A stretch of rounds. `at` is in seconds since the first, and the shares are of 1. A gap has no figures. */
export interface DrillPoint {
  at: number;
  up?: number;
  affectedUp?: number;
  slowestMs?: number;
}

/** The answer to the `report` query, and the result of a finished drill. */
export interface DrillReport extends DrillStatus {
  limits: { failoverWithinMs?: number; recoverWithinMs?: number; maxLost?: number };
  timeline: DrillPoint[];
  /** On the timeline's clock. */
  faultFrom?: number;
  faultTo?: number;
}

export function withoutTimeline(report: DrillStatus & Partial<DrillReport>): DrillStatus {
  const { limits: _limits, timeline: _timeline, faultFrom: _from, faultTo: _to, ...status } = report;
  return status;
}

/** What Temporal keeps beside a run. It can be read with no worker alive. */
export interface DrillMemo {
  kind: 'drill';
  service: string;
  drill: string;
  fingerprint: string;
  by: string;
  startedAt: string;
  phase: DrillPhase;
  reason?: string;
  /** The id of the workflow that undoes this one if it is terminated. */
  guard?: string;
}

export const memoOfDrill = (
  { service, name, fingerprint, by }: { service: string; name: string; fingerprint: string; by: string },
  startedAt: string,
): DrillMemo => ({ kind: 'drill', service, drill: name, fingerprint, by, startedAt, phase: 'preflight' });

export interface DrillGuardResult {
  /** Why the service is not restored, if it is not. */
  trouble?: string;
  report?: DrillReport;
}
