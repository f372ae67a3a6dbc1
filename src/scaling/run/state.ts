// The autoscale workflow's state, and the results of its activities. Temporal stores all of these keys.
import type { AuditEntry } from '../../runs/audit.js';
import type { AutoscalePlan } from '../../spec/plan/autoscale.js';
import type { Decision, LoadReading } from '../engine/decision.js';
import type { SavedEngine } from '../engine/engine.js';

/** The scaled resource, as an activity read it. */
export interface TargetView {
  name: string;
  /** The number that the scaler sets: the replicas, or an autoscaler's floor. */
  current: number;
  /** The target's live limits on that number. */
  floor?: number;
  ceiling?: number;
  /** Set if the scaler works by raising another autoscaler's floor. It is the floor that the owner had set. */
  ownFloor?: number;
  /** Why setting the number might have no effect. */
  warning?: string;
}

/** The latest release or drill of the service. */
export interface LatestRun {
  id: string;
  kind: string;
  running: boolean;
}

/** One reading of the load and of the target. */
export interface ScalingSnapshot {
  readings: Record<string, LoadReading>;
  /** What each metric's source needs for its next reading, by metric. */
  cursors: Record<string, unknown>;
  /** The stored key `fault` says why the target could not be read. */
  target?: TargetView | { fault: string };
  /** The service's latest release or drill, which may resize the target too. */
  holder?: LatestRun;
}

/** The result of setting the replicas. */
export interface ScaleResult {
  name: string;
  from: number;
  to: number;
  /** Why `to` is not what was decided. */
  note?: string;
  /** Set if a maximum kept the replicas below what the load needs. It describes that. */
  cap?: string;
}

/** A replica count that a person has set, until a time in epoch ms. */
export interface Override {
  replicas: number;
  until: number;
  by: string;
}

/** One decision, as the report's charts show it. */
export interface ScalerTimelineEntry {
  time: number;
  /** The replicas that the target had, and those that were decided. */
  current?: number;
  replicas: number;
  /** For each metric: the load, and then its forecast and upper bound for `horizon`. */
  loads: Record<string, (number | null)[]>;
  horizon: number;
}

/** How much has been read from one metric's source. */
export interface SourceState {
  /** Identifies the source, so that a change of it can be detected. */
  key: string;
  /** The time up to which the source has been read with no long gap. */
  upTo: number;
  /** Set while the source gives no reading. Its past is not backfilled meanwhile. */
  failing?: boolean;
  /** When a backfill that failed may be tried again. */
  retryAt?: number;
}

/** A scaler's state, as plain JSON that each run hands to the next. */
export interface ScalerState {
  /** The id of the first run. The ids of alerts begin with it. */
  id: string;
  since: number;
  /** The latest plan that passed its checks. It says whose floor is borrowed, even if a new run has another plan. */
  plan?: AutoscalePlan;
  /** Set only in the state that is handed on. During a run, the engine holds this itself. */
  engine?: SavedEngine;
  /** The source of each metric, by the metric's name. */
  sources: Record<string, SourceState>;
  cursors: ScalingSnapshot['cursors'];
  /** Set while the scaler is paused. It says by whom. */
  paused?: string;
  override?: Override;
  /** The owner's floor, which the scaler restores when it stops. It is recorded before the floor is first raised. */
  ownFloor?: number;
  target?: TargetView;
  /** The service's latest release or drill, as of the last round. */
  holder?: LatestRun;
  /** The value that the last round left the target at, for detecting drift. It is absent if that is not known. */
  left?: { name: string; value: number };
  /** The latest decision. `note` says why the target was set to something else. */
  latest?: Decision & { time: number; note?: string };
  /** When the latest completed round began. */
  roundAt?: string;
  counts: { decisions: number; changes: number; failures: number };
  /** The problems of the latest round. */
  troubles: string[];
  /** How many rounds in a row have had problems or, if there are none, have had none. */
  streak: number;
  /** The alert that is firing, and its serial number. */
  alert?: { n: number; reason: string };
  alertCount: number;
  warnings: string[];
  timeline: ScalerTimelineEntry[];
  audit: AuditEntry[];
}

export const newScaler = (id: string, since: number): ScalerState => ({
  id,
  since,
  sources: {},
  cursors: {},
  counts: { decisions: 0, changes: 0, failures: 0 },
  troubles: [],
  streak: 0,
  alertCount: 0,
  warnings: [],
  timeline: [],
  audit: [],
});
