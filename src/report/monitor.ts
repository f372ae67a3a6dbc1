// A monitor's report, and its details for Temporal's web UI.
import { formatUptime } from '../availability/check.js';
import type { MonitorReport, MonitorStatus, SlaVerdict } from '../availability/monitor/status.js';
import {
  formatCount,
  formatDuration,
  formatLatency,
  formatSetting,
  formatShare,
  toSignificantFigures,
} from '../common/format.js';
import type { Tone } from './headline.js';
import { calendarAxis } from './html/calendar.js';
import { type Chart, type ChartLine, valuesOf } from './html/chart.js';
import { linearScale } from './html/scales.js';
import { escapeMarkdown, markdownFacts } from './markdown.js';
import { formatUtc, knownFacts, type ReportModel, type Table, testCaseOf } from './model.js';

const PHRASES: Record<MonitorStatus['phase'], string> = {
  starting: 'Starting',
  up: 'Up',
  down: 'Down',
  stopped: 'Stopped',
};
const TONES: Record<SlaVerdict, Tone> = {
  met: 'good',
  'on-track': 'good',
  'at-risk': 'waiting',
  breached: 'bad',
  unknown: 'plain',
};

function factsOf(status: MonitorStatus): [string, string][] {
  const { objective, periodMs, verdict, uptime, errorRate, errorBudget, unknownMs, mtbfMs, mttrMs, alerts } = status;
  const { allowedMs, spentMs, remaining } = errorBudget;
  return knownFacts([
    ['Objective', `${objective}% over ${formatSetting(periodMs)}: ${verdict.replace('-', ' ')}`],
    ['Uptime', uptime !== null && formatUptime(uptime)],
    ['Error rate', errorRate !== null && formatShare(errorRate)],
    [
      'Error budget',
      `${remaining > 0 ? `${formatShare(remaining)} left` : 'spent'}: down for ${formatDuration(spentMs)} of ${formatDuration(allowedMs)}`,
    ],
    ['Incidents', formatCount(status.incidentCount)],
    ['MTBF', mtbfMs !== null && formatDuration(mtbfMs)],
    ['MTTR', mttrMs !== null && formatDuration(mttrMs)],
    ['Since', formatUtc(status.from)],
    ['Unknown', unknownMs > 0 && `${formatDuration(unknownMs)}, when no probe ran`],
    ['Burn-rate alerts', alerts.length > 0 && alerts.map(({ severity }) => severity).join(', ')],
    ...status.warnings.map((warning): [string, string] => ['Warning', warning]),
  ]);
}

function tablesOf({ components, incidents, burnRates, incidentCount }: MonitorStatus): Table[] {
  const rate = (value: number | null): string => (value === null ? '' : String(toSignificantFigures(value, 3)));
  return [
    {
      title: 'Latest round',
      columns: ['Probe', 'Status', 'Took', 'Detail'],
      rows: components.map(({ name, status, critical, ms, detail = '' }) => [
        critical ? name : `${name} (not critical)`,
        status,
        formatLatency(ms),
        detail,
      ]),
    },
    {
      title: 'Incidents',
      columns: ['Began', 'Lasted', 'Cause'],
      rows: incidents.map(({ startedAt, endedAt, durationMs, cause = '' }) => [
        formatUtc(startedAt),
        formatDuration(durationMs) + (endedAt ? '' : ', so far'),
        cause,
      ]),
      note: incidentCount > incidents.length ? `These are the latest of ${formatCount(incidentCount)}.` : undefined,
    },
    {
      title: 'Burn rates',
      columns: ['Severity', 'Windows', 'Long', 'Short', 'Limit', 'Alert'],
      rows: burnRates.map(({ severity, longMs, shortMs, long, short, factor, firing }) => [
        severity,
        `${formatDuration(longMs)} and ${formatDuration(shortMs)}`,
        ...[long, short, factor].map(rate),
        firing ? 'firing' : '',
      ]),
      note: 'At a rate of 1, the error budget lasts exactly its period. An alert fires when both windows are over the limit.',
    },
  ].filter(({ rows }) => rows.length > 0);
}

function chartsOf({ timeline, objective }: MonitorReport): Chart[] {
  if (timeline.length === 0) return [];
  const down: ChartLine = {
    label: 'down',
    style: 'candidate',
    points: timeline.map(({ at, uptime }) => [at, uptime === null ? null : 1 - uptime]),
  };
  const left: ChartLine = {
    label: 'budget left',
    style: 'stable',
    points: [[0, 1], ...timeline.map(({ at, budgetLeft }): [number, number] => [at, budgetLeft])],
  };
  return [
    {
      title: 'Share of the time down',
      caption: 'A gap is time when no probe ran. Times are UTC.',
      lines: [down],
      scale: linearScale(valuesOf([down]), 1 - objective / 100),
      format: formatShare,
    },
    { title: 'Error budget left', lines: [left], scale: linearScale(valuesOf([left]), 1), format: formatShare },
  ];
}

/** Returns the outcome for JUnit, where only a breached objective fails. */
function outcomeOf(verdict: SlaVerdict): string | undefined {
  if (verdict === 'unknown') return undefined;
  return verdict === 'breached' ? 'failed' : 'passed';
}

export function monitorReportModel(report: MonitorReport): ReportModel {
  const { service, phase, reason, verdict, from, to } = report;
  const facts = factsOf(report);
  const outcome = outcomeOf(verdict);
  return {
    headline: PHRASES[phase],
    tone: phase === 'down' ? 'bad' : TONES[verdict],
    service,
    subject: `${service} monitor`,
    reason,
    facts,
    time: calendarAxis(Date.parse(from), Date.parse(to), 'UTC'),
    charts: chartsOf(report),
    tables: tablesOf(report),
    cases: [testCaseOf('availability objective', outcome, `the objective is ${verdict}`)],
    log: facts.map((fact) => fact.join(': ')),
    startedAt: from,
    seconds: 0,
    footer: `Slipway monitor, up to ${formatUtc(to)}`,
  };
}

/** Returns the Markdown that Temporal's web UI shows for a running monitor. */
export const monitorDetails = (status: MonitorStatus): string =>
  [
    `**${escapeMarkdown(status.service)}: ${PHRASES[status.phase].toLowerCase()}**: ${escapeMarkdown(status.reason)}.`,
    markdownFacts(factsOf(status)),
    'Send the signal `stop` to end the monitor.',
  ].join('\n\n');
