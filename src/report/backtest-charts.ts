import { formatShare, toSignificantFigures } from '../common/format.js';
import type { BacktestResult, TimelineSlice } from '../scaling/backtest/result.js';
import { calendarAxis } from './html/calendar.js';
import type { Chart } from './html/chart.js';
import { linearScale } from './html/scales.js';

type LineSpec = [label: string, style: string, value: (slice: TimelineSlice) => number | undefined];

const LOAD: LineSpec = ['load', 'evidence', (slice) => slice.load];
const SLIPWAY: LineSpec = ['Slipway', 'stable', (slice) => slice.slipway];
const TUNED_HPA: LineSpec = ['tuned HPA', 'candidate', (slice) => slice.tunedHpa];
const FORECAST: LineSpec = ['forecast', 'stable', (slice) => slice.forecast];
const UPPER: LineSpec = ['upper bound', 'candidate', (slice) => slice.upper];
const UNSERVED: LineSpec[] = [
  ['tuned HPA', 'candidate', (slice) => slice.unserved?.tunedHpa],
  ['Slipway', 'stable', (slice) => slice.unserved?.slipway],
];

/** Formats a number briefly enough for an axis, such as `1.2k`. */
function compact(value: number): string {
  const power = Math.min(4, Math.max(0, Math.floor(Math.log10(value) / 3)));
  return `${toSignificantFigures(value / 1000 ** power, 3)}${['', 'k', 'M', 'G', 'T'][power]}`;
}

export function backtestCharts({ timeline, busiestDay, policy }: BacktestResult): Chart[] {
  function chart(title: string, slices: TimelineSlice[], specs: LineSpec[], format = compact): Chart {
    const from = (slices[0] as TimelineSlice).time;
    const to = (slices.at(-1) as TimelineSlice).time;
    const lines: Chart['lines'] = specs.map(([label, style, value]) => ({
      label,
      style,
      points: slices.map((slice) => [(slice.time - from) / 1000, value(slice)]),
    }));
    const values = lines.flatMap(({ points }) => points.flatMap(([, value]) => value ?? []));
    return { title, lines, format, scale: linearScale(values, 0), time: calendarAxis(from, to, policy.timezone) };
  }
  const caption = 'Each point is the busiest moment of its slice of time.';
  return [
    { ...chart('Ready capacity', timeline, [SLIPWAY, LOAD]), caption },
    chart('Unserved load so far, as a share of all', timeline, UNSERVED, formatShare),
    chart('The busiest day: ready capacity', busiestDay, [TUNED_HPA, SLIPWAY, LOAD]),
    chart('The busiest day: forecast against actual', busiestDay, [UPPER, FORECAST, LOAD]),
  ];
}
