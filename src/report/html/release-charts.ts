// The charts of a release's report.

import type { TimelinePoint } from '../../analysis/gate/explain/timeline.js';
import type { Summary } from '../../analysis/gate/sample.js';
import { formatCount, formatShare, toSignificantFigures } from '../../common/format.js';
import type { ReleaseReport } from '../../release/status.js';
import { formatEvidence, secondsTaken } from '../release-tables.js';
import { type Chart, type ChartLine, type TimeAxis, valuesOf } from './chart.js';
import { formatLatencyOrZero, linearScale, logScale, SHARES, timeScale } from './scales.js';

const SIDES = ['stable', 'candidate'] as const;

const durationOf = (report: ReleaseReport): number =>
  Math.max(1, secondsTaken(report), report.timeline.at(-1)?.at ?? 0, report.weights.at(-1)?.at ?? 0);

export const releaseTimeAxis = (report: ReleaseReport): TimeAxis => ({
  scale: timeScale(durationOf(report)),
  shifts: report.weights.map(({ at }) => at),
});

/** Returns a chart of one figure, with a line for stable and one for the candidate. */
function bothSides(
  timeline: TimelinePoint[],
  title: string,
  value: (side: Summary) => number | null,
  format: Chart['format'],
  atLeast: number,
): Chart {
  const lines = SIDES.map(
    (side): ChartLine => ({
      label: side,
      style: side,
      points: timeline.map(({ at, [side]: summary }) => [at, summary?.requests ? value(summary) : null]),
    }),
  );
  return { title, format, lines, scale: linearScale(valuesOf(lines), atLeast) };
}

/** Returns the share of traffic that was mirrored to the shadow, if any was. */
function mirroredLine({ timeline }: ReleaseReport): ChartLine[] {
  const points = timeline.flatMap(({ at, seconds, shadow }): ChartLine['points'] =>
    shadow
      ? [
          [at - seconds, shadow.percent],
          [at, shadow.percent],
        ]
      : [],
  );
  return points.length > 0 ? [{ label: 'share copied', style: 'stable', points }] : [];
}

function mismatchCharts({ timeline, findings }: ReleaseReport): Chart[] {
  const points = timeline.flatMap(({ at, shadow }): ChartLine['points'] => (shadow ? [[at, shadow.mismatch]] : []));
  const limit = findings.flat().find((finding) => finding?.metric === 'mismatch rate')?.limit;
  if (!limit || points.length === 0) return [];
  const lines = [{ label: 'mismatch rate', style: 'candidate', points }];
  const value = Number.parseFloat(limit) / 100;
  return [
    {
      title: 'Wrong replies in the shadow',
      caption: 'Over the step so far, once a field is known not to be noise.',
      lines,
      scale: linearScale(valuesOf(lines), Math.max(0.001, 1.2 * value)),
      format: formatShare,
      threshold: { value, label: `the limit is ${limit}` },
    },
  ];
}

function weightChart(report: ReleaseReport): Chart {
  const points: ChartLine['points'] = [[0, 0]];
  for (const { at, weight } of [...report.weights, { at: durationOf(report), weight: report.weight }]) {
    points.push([at, points.at(-1)?.[1]], [at, weight]);
  }
  const measured = ({ at, stable, candidate, shadow }: TimelinePoint): ChartLine['points'][number] => {
    const total = (stable?.requests ?? 0) + (candidate?.requests ?? 0);
    return [at, total > 0 && !shadow ? (100 * (candidate?.requests ?? 0)) / total : null];
  };
  const lines = [
    { label: 'weight set', style: 'weight', points, filled: true },
    { label: 'share served', style: 'candidate', points: report.timeline.map(measured) },
    ...mirroredLine(report),
  ];
  return {
    title: 'Traffic on the candidate',
    lines,
    scale: linearScale(valuesOf(lines), 1),
    format: (value) => formatShare(value / 100),
  };
}

function evidenceCharts({ timeline, failAt = 20 }: ReleaseReport): Chart[] {
  const line = (label: string, value: (point: TimelinePoint) => number): ChartLine => ({
    label,
    style: 'evidence',
    points: timeline.map((point) => [point.at, value(point)]),
  });
  const harm = line('evidence of harm', (point) => point.harm);
  return [
    {
      title: 'Evidence of harm',
      caption:
        "The gate's tests together. It grows while the candidate does worse than chance explains. Gross failure ends a release without it, and so do replies that differ.",
      lines: [harm],
      scale: logScale(0.01, Math.min(1e6 * failAt, Math.max(3 * failAt, ...valuesOf([harm])))),
      format: (value) => (value < 1 ? String(toSignificantFigures(value, 2)) : formatCount(value)),
      threshold: { value: failAt, label: `fails at ${formatEvidence(failAt)}` },
    },
    {
      title: 'Evidence of safety',
      caption: 'For the least proven metric, as a share of what a pass needs. Each step starts again from nothing.',
      lines: [line('evidence of safety', (point) => point.safety)],
      scale: SHARES,
      format: formatShare,
      threshold: { value: 1, label: 'enough to pass' },
    },
  ];
}

function customCharts(timeline: TimelinePoint[]): Chart[] {
  const names = new Set(timeline.flatMap(({ custom }) => Object.keys(custom ?? {})));
  return [...names].map((name) => {
    const readings = timeline.flatMap(({ at, custom = {} }) =>
      Object.hasOwn(custom, name) ? [{ at, ...custom[name] }] : [],
    );
    const lines = SIDES.map(
      (side): ChartLine => ({
        label: side,
        style: side,
        points: readings.map((reading) => [reading.at, reading[side]]),
      }),
    );
    return {
      title: name,
      lines,
      scale: linearScale(valuesOf(lines), 0),
      format: (value) => String(toSignificantFigures(value, 4)),
    };
  });
}

export function releaseCharts(report: ReleaseReport): Chart[] {
  const { timeline, weights } = report;
  if (timeline.length === 0) return weights.length > 0 ? [weightChart(report)] : [];
  return [
    weightChart(report),
    ...mismatchCharts(report),
    bothSides(timeline, 'Error rate', ({ errors, requests }) => errors / requests, formatShare, 0.01),
    bothSides(timeline, 'Median latency', ({ p50 }) => p50, formatLatencyOrZero, 1),
    bothSides(timeline, 'p99 latency', ({ p99 }) => p99, formatLatencyOrZero, 1),
    ...evidenceCharts(report),
    ...customCharts(timeline),
  ];
}
