import { formatShare, toFigures } from '../common/format.js';
import type { BacktestResult, Moment } from '../scaling/backtest/result.js';
import { calendarAxis } from './html/calendar.js';
import type { Chart } from './html/chart.js';
import { linearScale } from './html/scales.js';

type Drawn = [label: string, style: string, value: (moment: Moment) => number | undefined];

const LOAD: Drawn = ['load', 'evidence', (moment) => moment.load];
const OWN: Drawn = ['Slipway', 'stable', (moment) => moment.slipway];
const PEER: Drawn = ['tuned HPA', 'candidate', (moment) => moment.tunedHpa];
const FORECAST: Drawn = ['forecast', 'stable', (moment) => moment.forecast];
const UPPER: Drawn = ['upper bound', 'candidate', (moment) => moment.upper];
const UNSERVED: Drawn[] = [
  ['tuned HPA', 'candidate', (moment) => moment.unserved?.tunedHpa],
  ['Slipway', 'stable', (moment) => moment.unserved?.slipway],
];

/** Short enough for an axis. */
function compact(value: number): string {
  const power = Math.min(4, Math.max(0, Math.floor(Math.log10(value) / 3)));
  return `${toFigures(value / 1000 ** power, 3)}${['', 'k', 'M', 'G', 'T'][power]}`;
}

export function backtestCharts({ timeline, busiestDay, policy }: BacktestResult): Chart[] {
  function chart(title: string, moments: Moment[], drawn: Drawn[], format = compact): Chart {
    const [from, to] = [(moments[0] as Moment).time, (moments.at(-1) as Moment).time];
    const lines: Chart['lines'] = drawn.map(([label, style, value]) => ({
      label,
      style,
      points: moments.map((moment) => [(moment.time - from) / 1000, value(moment)]),
    }));
    const values = lines.flatMap(({ points }) => points.flatMap(([, value]) => value ?? []));
    return { title, lines, format, scale: linearScale(values, 0), time: calendarAxis(from, to, policy.timezone) };
  }
  const caption = 'Each point is the busiest moment of its slice of time.';
  return [
    { ...chart('Ready capacity', timeline, [OWN, LOAD]), caption },
    chart('Unserved load so far, as a share of all', timeline, UNSERVED, formatShare),
    chart('The busiest day: ready capacity', busiestDay, [PEER, OWN, LOAD]),
    chart('The busiest day: forecast against actual', busiestDay, [UPPER, FORECAST, LOAD]),
  ];
}
