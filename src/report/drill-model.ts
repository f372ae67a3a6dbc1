import type { DrillPoint, DrillReport } from '../availability/drill/status.js';
import { formatShare } from '../common/format.js';
import { drillFigures, drillHeadline, drillSentence, drillTone } from './drill-text.js';
import { type Chart, type ChartLine, valuesOf } from './html/chart.js';
import { formatLatencyOrZero, linearScale, SHARES, timeScale } from './html/scales.js';
import { formatUtc, type ReportModel, testCaseOf } from './model.js';
import { auditTable, secondsTaken } from './release-tables.js';
import { auditLine } from './terminal.js';

/** Returns a shaded band of height `top` over the time of the fault, or no line if none was injected. */
function faultBand({ timeline, faultFrom, faultTo }: DrillReport, top: number): ChartLine[] {
  if (faultFrom === undefined) return [];
  const end = faultTo ?? timeline.at(-1)?.at ?? 0;
  const points: ChartLine['points'] = [
    [0, 0],
    [faultFrom, 0],
    [faultFrom, top],
    [end, top],
    [end, 0],
  ];
  return [{ label: 'the fault', style: 'weight', filled: true, points }];
}

function chartsOf(report: DrillReport): Chart[] {
  const { timeline } = report;
  if (timeline.length === 0) return [];
  const line = (label: string, style: string, key: Exclude<keyof DrillPoint, 'at'>): ChartLine => ({
    label,
    style,
    points: timeline.map((point) => [point.at, point[key]]),
  });
  const affected = line('probes that the fault must take down', 'candidate', 'affectedUp');
  const slowest = line('slowest probe', 'stable', 'slowestMs');
  const latency = linearScale(valuesOf([slowest]), 1);
  return [
    {
      title: 'Rounds of probes that were up',
      scale: SHARES,
      format: formatShare,
      lines: [
        ...faultBand(report, 1),
        line('what users see', 'stable', 'up'),
        ...(valuesOf([affected]).length > 0 ? [affected] : []),
      ],
    },
    {
      title: 'Latency',
      scale: latency,
      format: formatLatencyOrZero,
      lines: [...faultBand(report, latency.ticks.at(-1) ?? 0), slowest],
    },
  ];
}

export function drillReportModel(report: DrillReport): ReportModel {
  const { service, drill, phase, outcome, reason, id, startedAt, faults, figures, audit, timeline } = report;
  const seconds = secondsTaken(report);
  return {
    headline: drillHeadline(phase),
    tone: drillTone(phase),
    service,
    subject: `${service} drill ${drill}`,
    reason,
    facts: [['Started', formatUtc(startedAt)], ...drillFigures(figures, outcome !== undefined)],
    time: { scale: timeScale(Math.max(1, timeline.at(-1)?.at ?? 0)), shifts: [] },
    charts: chartsOf(report),
    tables: [
      { title: 'Faults', columns: ['Fault', 'State'], rows: faults.map(({ what, state }) => [what, state]) },
      auditTable(report),
    ].filter(({ rows }) => rows.length > 0),
    cases: [testCaseOf(`drill ${drill}`, outcome, drillSentence(report), seconds)],
    log: audit.map(auditLine),
    startedAt,
    seconds,
    footer: `Slipway drill ${id}`,
  };
}
