// Draws a line chart over time as inline SVG.
import { formatDuration } from '../../common/format.js';
import { type Markup, markup } from '../markup.js';
import type { Scale } from './scales.js';

const WIDTH = 480;
const HEIGHT = 200;
/** A line with more points than this is drawn without dots and their tooltips. */
const MAX_DOTS = 400;
const PLOT = { left: 62, right: WIDTH - 22, top: 10, bottom: HEIGHT - 24 };

export interface ChartLine {
  label: string;
  /** A class of the style sheet, which gives the line its colour. */
  style: string;
  /** Each point is a time in seconds and a value. A missing value breaks the line, since a gap is not a zero. */
  points: [number, number | null | undefined][];
  filled?: boolean;
}

export interface Chart {
  title: string;
  caption?: string;
  scale: Scale;
  format(value: number): string;
  lines: ChartLine[];
  threshold?: { value: number; label: string };
  /** The chart's own time axis, if it covers a different span from the rest of the report. */
  time?: TimeAxis;
}

export interface TimeAxis {
  scale: Scale;
  /** The times to mark with a vertical line, such as those at which the weight changed. */
  shifts: number[];
  /** Formats a time for a label. Defaults to the time since the start. */
  format?(seconds: number): string;
}

export const valuesOf = (lines: ChartLine[]): number[] =>
  lines.flatMap(({ points }) => points.flatMap(([, value]) => value ?? []));

export function renderChart({ title, caption, scale, format, lines, threshold }: Chart, time: TimeAxis): Markup {
  const x = (seconds: number): string => (PLOT.left + time.scale.place(seconds) * (PLOT.right - PLOT.left)).toFixed(1);
  const y = (value: number): string => (PLOT.bottom - scale.place(value) * (PLOT.bottom - PLOT.top)).toFixed(1);
  const when = time.format ?? ((seconds: number): string => formatDuration(1000 * seconds));
  const horizontalLine = (value: number, style: string): Markup =>
    markup`<path class="${style}" d="M${PLOT.left} ${y(value)}H${PLOT.right}"/>`;

  function draw({ label, style, points, filled }: ChartLine): Markup {
    const known = points.flatMap(([at, value], i) =>
      typeof value === 'number' ? [{ at, value, joined: typeof points[i - 1]?.[1] === 'number' }] : [],
    );
    const path = known.map(({ at, value, joined }) => `${joined ? 'L' : 'M'}${x(at)} ${y(value)}`).join('');
    if (filled)
      return markup`<g class="${style}"><path class="area" d="${path}V${PLOT.bottom}H${PLOT.left}Z"/><path d="${path}"/></g>`;
    const dots = (known.length > MAX_DOTS ? [] : known).map(({ at, value }) => {
      const tip = `${label}: ${format(value)} at ${when(at)}`;
      return markup`<circle cx="${x(at)}" cy="${y(value)}" r="${known.length > 60 ? 1.2 : 2.2}"><title>${tip}</title></circle>`;
    });
    return markup`<g class="${style}"><path d="${path}"/>${dots}</g>`;
  }

  const legend =
    lines.length > 1 &&
    markup`<p class="legend">${lines.map(({ label, style }) => markup`<span><i class="${style}"></i>${label}</span> `)}</p>`;
  return markup`<figure>
<figcaption>${title}</figcaption>
<svg viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" aria-label="${title}, over time">
${scale.ticks.map((tick) => markup`${horizontalLine(tick, 'grid')}<text x="${PLOT.left - 8}" y="${y(tick)}" dy="4" text-anchor="end">${format(tick)}</text>`)}
${time.scale.ticks.map((tick) => markup`<text x="${x(tick)}" y="${HEIGHT - 6}" text-anchor="middle">${when(tick)}</text>`)}
${time.shifts.map((at) => markup`<path class="shift" d="M${x(at)} ${PLOT.top}V${PLOT.bottom}"/>`)}
${threshold && markup`${horizontalLine(threshold.value, 'threshold')}<text class="threshold" x="${PLOT.left + 6}" y="${y(threshold.value)}" dy="-5">${threshold.label}</text>`}
${lines.map(draw)}
</svg>
${legend}${caption && markup`<p class="note">${caption}</p>`}
</figure>`;
}
