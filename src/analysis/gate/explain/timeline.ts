// The series of windows that a report charts, kept to a bounded length.

import { toSignificantFigures } from '../../../common/format.js';
import type { Summary } from '../sample.js';

/** One window, or several that were merged, as the report's charts show it. */
export interface TimelinePoint {
  /** When the window ended, in seconds since the release started. */
  at: number;
  seconds: number;
  weight: number;
  /** The sides are absent when nothing could be read. */
  stable?: Summary;
  candidate?: Summary;
  /** The combined e-value of harm. */
  harm: number;
  /** The least proven metric's e-value of safety, as a fraction of what a pass needs. */
  safety: number;
  /** A shadow step gives the percentage that is copied, and the share of its replies so far that were wrong. */
  shadow?: { percent: number; mismatch?: number };
  /** The readings of custom metrics and resources, by the title of their chart. */
  custom?: Record<string, { candidate: number; stable?: number }>;
}

export const MAX_POINTS = 200;
/** This many of the latest windows, which led to the verdict, are never merged. */
const KEPT_APART = 20;

function mergeSummaries(a: Summary | undefined, b: Summary | undefined): Summary | undefined {
  if (!a || !b) return a ?? b;
  const requests = a.requests + b.requests;
  // Percentiles cannot be merged. For a chart, their mean will do.
  const mean = (x: number | null, y: number | null): number | null =>
    x === null || y === null ? (x ?? y) : toSignificantFigures((x * a.requests + y * b.requests) / (requests || 1), 4);
  return {
    requests,
    errors: a.errors + b.errors,
    p50: mean(a.p50, b.p50),
    p90: mean(a.p90, b.p90),
    p99: mean(a.p99, b.p99),
  };
}

const mergePoints = (a: TimelinePoint, b: TimelinePoint): TimelinePoint => ({
  ...b,
  seconds: a.seconds + b.seconds,
  stable: mergeSummaries(a.stable, b.stable),
  candidate: mergeSummaries(a.candidate, b.candidate),
  harm: Math.max(a.harm, b.harm),
  custom: (a.custom ?? b.custom) && { ...a.custom, ...b.custom },
});

/**
 * Appends a point. The timeline must fit one payload, so when it is full its two shortest neighbours at one weight
 * merge.
 */
export function appendPoint(timeline: TimelinePoint[], point: TimelinePoint): TimelinePoint[] {
  if (timeline.length < MAX_POINTS) return [...timeline, point];
  const pair = (i: number): [TimelinePoint, TimelinePoint] => [
    timeline[i] as TimelinePoint,
    timeline[i + 1] as TimelinePoint,
  ];
  const costs = timeline.slice(0, -KEPT_APART - 1).map((_, i) => {
    const [a, b] = pair(i);
    return a.seconds + b.seconds + (a.weight === b.weight && a.shadow?.percent === b.shadow?.percent ? 0 : 1e9);
  });
  const cheapest = costs.indexOf(Math.min(...costs));
  return [...timeline.toSpliced(cheapest, 2, mergePoints(...pair(cheapest))), point];
}
