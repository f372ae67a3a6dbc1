// What a scaler knows, beside what its engine has learned.
import type { AuditEntry } from '../../runs/audit.js';
import type { AutoscalePlan } from '../../spec/plan/autoscale.js';
import type { Decision, Reading } from '../engine/decision.js';
import type { SavedEngine } from '../engine/engine.js';

/** A target as it was found. */
export interface TargetView {
  name: string;
  /** The number that the scaler sets: the replicas, or an autoscaler's floor. */
  current: number;
  floor?: number;
  ceiling?: number;
  /** Set when it is a floor that is borrowed: what its owner had there. */
  ownFloor?: number;
  /** Why the number might not have its effect. */
  warning?: string;
}

/** The latest release or drill of the service. */
export interface Holder {
  id: string;
  kind: string;
  running: boolean;
}

/** One look at the load and the target. */
export interface Look {
  readings: Record<string, Reading>;
  /** What a source needs for its next reading, by metric. */
  cursors: Record<string, unknown>;
  target?: TargetView | { fault: string };
  holder?: Holder;
}

/** What came of a decision. */
export interface Applied {
  name: string;
  from: number;
  to: number;
  /** Why `to` is not what was decided. */
  note?: string;
  /** Set when a maximum kept it below what the load needs. */
  cap?: string;
}

export interface Override {
  replicas: number;
  until: number;
  by: string;
}

export interface Moment {
  time: number;
  /** What the target had, and what was decided. */
  current?: number;
  replicas: number;
  /** By metric: the load, and then its forecast and upper bound for `horizon`. */
  loads: Record<string, (number | null)[]>;
  horizon: number;
}

export interface SourceState {
  /** Where the load comes from. */
  key: string;
  /** Up to when it has been read with no long gap. */
  upTo: number;
  /** Set while it has no reading, when its past is not asked for either. */
  failing?: boolean;
  retryAt?: number;
}

/** Plain JSON, which one run hands to the next. */
export interface ScalerState {
  /** Of the first run. Alerts have it in their ids. */
  id: string;
  since: number;
  /** The latest that passed its checks. It says whose floor is borrowed, even when a new run has another. */
  plan?: AutoscalePlan;
  engine?: SavedEngine;
  /** By metric. */
  sources: Record<string, SourceState>;
  cursors: Look['cursors'];
  paused?: string;
  override?: Override;
  /** The floor to give back. It is on record before the floor is first raised. */
  ownFloor?: number;
  target?: TargetView;
  holder?: Holder;
  /** What the target was last left at, while nothing else has had a reason to change it. */
  left?: { name: string; value: number };
  latest?: Decision & { time: number; note?: string };
  /** When the latest round that has ended began. */
  roundAt?: string;
  counts: { decisions: number; changes: number; failures: number };
  /** What is wrong now, and for how many rounds things have been wrong, or else right. */
  troubles: string[];
  streak: number;
  /** The alert that is firing. */
  alert?: { n: number; reason: string };
  alertCount: number;
  warnings: string[];
  timeline: Moment[];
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
