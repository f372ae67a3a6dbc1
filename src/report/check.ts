import { type CheckFigures, type CheckReport, formatUptime } from '../availability/check.js';
import { formatCount, formatShare } from '../common/format.js';
import { type Chart, type ChartLine, valuesOf } from './html/chart.js';
import { formatLatencyOrZero, linearScale, timeScale } from './html/scales.js';
import { formatUtc, knownFacts, type ReportModel, testCaseOf, VERDICTS } from './model.js';

const latencyText = (ms: number | null): string => (ms === null ? '' : formatLatencyOrZero(ms));

function chartsOf({ timeline }: CheckReport): Chart[] {
  const line = (label: string, style: string, value: (point: CheckFigures) => number | null): ChartLine => ({
    label,
    style,
    points: timeline.map((point) => [point.at, point.requests > 0 ? value(point) : null]),
  });
  const errors = [line('error rate', 'candidate', (point) => point.errors / point.requests)];
  const latency = [
    line('median', 'stable', (point) => point.latency.p50),
    line('p99', 'candidate', (point) => point.latency.p99),
  ];
  return [
    { title: 'Error rate', lines: errors, scale: linearScale(valuesOf(errors), 0.01), format: formatShare },
    {
      title: 'Latency',
      caption: 'By when each request was due.',
      lines: latency,
      scale: linearScale(valuesOf(latency), 1),
      format: latencyText,
    },
  ];
}

export function checkReportModel(report: CheckReport): ReportModel {
  const { service, outcome, reason, method, startedAt, seconds, uptime, requests, latency, criteria, probes } = report;
  const causes = probes.flatMap(({ name, causes: counts }) =>
    Object.entries(counts).map(([cause, count]) => [name, formatCount(count), cause]),
  );
  return {
    ...VERDICTS[outcome],
    service,
    subject: `${service} check`,
    reason,
    facts: knownFacts([
      ['Started', formatUtc(startedAt)],
      ['Method', method],
      ['Requests', formatCount(requests)],
      ['Uptime', uptime !== null && formatUptime(uptime)],
      ['p99 latency', latency.p99 !== null && latencyText(latency.p99)],
    ]),
    time: { scale: timeScale(Math.max(1, seconds)), shifts: [] },
    charts: chartsOf(report),
    tables: [
      {
        title: 'Objective',
        columns: ['Measure', 'Value', 'Limit', 'Finding'],
        rows: criteria.map(({ name, value, limit, met }) => [name, value, limit, met ? 'met' : 'failed']),
      },
      {
        title: 'Probes',
        columns: ['Probe', 'Requests', 'Errors', 'Median', 'p95', 'p99', 'Slowest'],
        rows: probes.map(({ name, critical, requests: sent, errors, latency: { p50, p95, p99, max } }) => [
          critical ? name : `${name} (not critical)`,
          formatCount(sent),
          formatCount(errors),
          ...[p50, p95, p99, max].map(latencyText),
        ]),
      },
      { title: 'Errors', columns: ['Probe', 'Count', 'Cause'], rows: causes },
    ].filter(({ rows }) => rows.length > 0),
    cases: [
      testCaseOf('check', outcome, reason, seconds),
      ...criteria.map(({ name, value, limit, met }) =>
        testCaseOf(name, met ? 'passed' : 'failed', `${name} is ${value}; the limit is ${limit}`),
      ),
    ],
    log: [method],
    startedAt,
    seconds,
    footer: 'Slipway check',
  };
}
