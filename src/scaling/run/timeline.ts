import { toSignificantFigures, UNIT_MS } from '../../common/format.js';
import type { Decision } from '../engine/decision.js';
import type { ScalerTimelineEntry } from './state.js';

const MAX_ENTRIES = 480;
const KEPT_MS = 2 * UNIT_MS.d;

const rounded = (value?: number): number | null => (value === undefined ? null : toSignificantFigures(value, 4));

/** Adds a decision to the timeline. A full timeline drops the entry whose neighbours are closest for its age. */
export function withTimelineEntry(
  timeline: ScalerTimelineEntry[],
  time: number,
  decision: Decision,
  replicas: number,
  current?: number,
): ScalerTimelineEntry[] {
  const loads = Object.entries(decision.metrics).map(([name, { load, forecast, upper }]) => [
    name,
    [load, forecast, upper].map(rounded),
  ]);
  const entry = { time, current, replicas, loads: Object.fromEntries(loads), horizon: decision.horizon };
  const kept = [...timeline.filter((one) => one.time > time - KEPT_MS && one.time < time), entry];
  if (kept.length <= MAX_ENTRIES) return kept;
  const costs = kept
    .slice(2)
    .map((next, i) => (next.time - (kept[i] as ScalerTimelineEntry).time) / Math.sqrt(time - next.time + 1));
  return kept.toSpliced(1 + costs.indexOf(Math.min(...costs)), 1);
}
