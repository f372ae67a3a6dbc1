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

/** What a fault will hit. It is selected before anything is changed. */
export interface FaultTargets {
  /** The fault, in words. */
  what: string;
  /** The names of the instances or other resources that it will hit. */
  victims: string[];
  /** The blast radius. It is absent if it cannot be known. */
  radius?: { of: string; hit: number; total: number };
  /** What the injector needs to find those resources again. */
  notes?: unknown;
}

/** What an injector has observed of its fault. Times are since the fault began. */
export interface FaultState {
  /** Whether the fault had an effect. It is absent if only probes can tell. */
  tookHold?: boolean;
  /** How many requests were lost, and when the last was. */
  lost?: number;
  lastLostMs?: number;
  /** When health checks detected the fault. */
  detectedMs?: number;
}

/** A drill's measurements. A time is null if the event did not happen, or was not seen. */
export interface DrillFigures {
  timeToDetectMs: number | null;
  detectedBy: 'health checks' | 'probes' | null;
  timeToFailOverMs: number | null;
  timeToRecoverMs: number | null;
  /** The gateway counts these if the fault is there. Otherwise this is the number of failed rounds. */
  requestsLost: number;
  /** The rounds of probes since the fault began. */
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
  /** This is absent until a fault is injected. */
  figures?: DrillFigures;
  audit: AuditEntry[];
}

/** A time slice of rounds. `at` is in seconds since the first round, and shares are of 1. A gap has only `at`. */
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
  /** When the fault began and ended, in the timeline's seconds. */
  faultFrom?: number;
  faultTo?: number;
}

export function withoutTimeline(report: DrillStatus & Partial<DrillReport>): DrillStatus {
  const { limits: _limits, timeline: _timeline, faultFrom: _from, faultTo: _to, ...status } = report;
  return status;
}

/** The run's memo in Temporal, which can be read while no worker is alive. */
export interface DrillMemo {
  kind: 'drill';
  service: string;
  drill: string;
  fingerprint: string;
  by: string;
  startedAt: string;
  phase: DrillPhase;
  reason?: string;
  /** The id of the guard workflow, which undoes the fault if this run is terminated. */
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
