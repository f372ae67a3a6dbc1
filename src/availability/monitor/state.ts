// The monitor workflow's state. Temporal stores all of these keys.
import type { Health } from '../health.js';
import type { Severity } from './burn-rate.js';
import type { UptimeSpan } from './uptime.js';

export interface Incident {
  /** The serial number, which counts from 1 over the life of the monitor. */
  n: number;
  /** The incident lasts from its first failed round to its first good one, in epoch ms. */
  from: number;
  to?: number;
  /** Only the latest incidents keep their causes, which bounds the state. */
  cause?: string;
}

/** A monitor's state, as plain JSON that each run hands to the next. */
export interface MonitorState {
  /** The id of the first run. The ids of alerts begin with it. */
  id: string;
  since: number;
  /** The end of the recorded time, which is also when the next round is due. */
  upTo: number;
  spans: UptimeSpan[];
  incidents: Incident[];
  /** How many incidents there have ever been. */
  incidentCount: number;
  /** When the last incident ended that was dropped to bound the list. */
  forgottenUpTo?: number;
  /** The latest consecutive rounds with the same result. */
  streak: { down: boolean; rounds: number; from: number };
  latest?: Health;
  /** The burn-rate alerts that are firing, by severity. */
  burning: Partial<Record<Severity, { n: number; from: number }>>;
  burnCount: number;
  /** The latest consecutive rounds that were missed, because the probes could not be run. */
  blind?: { rounds: number; from: number };
}

export const newMonitor = (id: string, now: number): MonitorState => ({
  id,
  since: now,
  upTo: now,
  spans: [],
  incidents: [],
  incidentCount: 0,
  streak: { down: false, rounds: 0, from: now },
  burning: {},
  burnCount: 0,
});

/** Returns the start of the slot that holds `time`. Slots are `every` long, and begin where the recorded time ends. */
export const slotAt = ({ upTo }: MonitorState, every: number, time: number): number =>
  upTo + every * Math.max(0, Math.floor((time - upTo) / every));
