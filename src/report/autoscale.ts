// A scaler's report, and its details for Temporal's web UI.
import { formatCount, formatShare, plural } from '../common/format.js';
import { formatLoad } from '../scaling/engine/metric.js';
import type { ScalerTimelineEntry } from '../scaling/run/state.js';
import type { ScalerPhase, ScalerReport, ScalerStatus } from '../scaling/run/status.js';
import type { Tone } from './headline.js';
import { calendarAxis } from './html/calendar.js';
import { type Chart, type ChartLine, valuesOf } from './html/chart.js';
import { linearScale } from './html/scales.js';
import { escapeMarkdown, markdownFacts } from './markdown.js';
import { formatUtc, knownFacts, type ReportModel, type Table, testCaseOf } from './model.js';
import { auditTable } from './release-tables.js';
import { auditLine } from './terminal.js';
import { latestDecisions } from './web-ui.js';

const SHOWN_ENTRIES = 20;

const PHRASES: Record<ScalerPhase, [string, Tone]> = {
  starting: ['Starting', 'plain'],
  scaling: ['Scaling', 'good'],
  recommending: ['Recommending only', 'plain'],
  paused: ['Paused', 'waiting'],
  overridden: ['Overridden', 'waiting'],
  stopped: ['Stopped', 'plain'],
  'not-restored': ['Not restored', 'bad'],
};

function describeTarget({ name, current, ownFloor }: NonNullable<ScalerStatus['target']>): string {
  return `${name}, at ${current}${ownFloor === undefined ? '' : `; its own is ${ownFloor}`}`;
}

function factsOf({ target, decision, counts, since, troubles, warnings }: ScalerStatus): [string, string][] {
  return knownFacts([
    ['Target', target && describeTarget(target)],
    ['Decision', decision && `${plural(decision.replicas, 'replica')}, ${decision.mode}`],
    ['Confidence', decision?.mode === 'predictive' && formatShare(decision.confidence)],
    [
      'So far',
      `${plural(counts.decisions, 'decision')}, ${plural(counts.changes, 'change')}, ${plural(counts.failures, 'failure')}`,
    ],
    ['Since', formatUtc(since)],
    ...troubles.map((trouble): [string, string] => ['Trouble', trouble]),
    ...warnings.map((warning): [string, string] => ['Warning', warning]),
  ]);
}

function metricsTable({ decision, accuracy }: ScalerStatus): Table {
  const load = (value?: number): string => (value === undefined ? '' : formatLoad(value));
  return {
    title: 'Metrics',
    columns: [
      'Metric',
      'Load',
      'Forecast',
      'Upper bound',
      'Wants',
      'Model',
      'Error',
      'Error of "same as now"',
      'Within the bound',
    ],
    rows: Object.entries(decision?.metrics ?? {}).map(([name, metric]) => {
      const { forecasts = 0, error, naiveError, coverage = 0 } = accuracy[name] ?? {};
      return [
        name,
        ...[metric.load, metric.forecast, metric.upper].map(load),
        formatCount(metric.wanted),
        metric.model ?? metric.mode,
        ...(forecasts > 0 ? [load(error), load(naiveError), formatShare(coverage)] : ['', '', '']),
      ];
    }),
    note: 'Forecasts are for when a replica asked for now would serve. Errors are means over about a week, in the unit of the load.',
  };
}

function chartsOf(timeline: ScalerTimelineEntry[], from: number): Chart[] {
  const line = (
    label: string,
    style: string,
    point: (entry: ScalerTimelineEntry) => [number, number | null | undefined],
  ): ChartLine => ({
    label,
    style,
    points: timeline.map(point).map(([time, value]) => [(time - from) / 1000, value]),
  });
  const chart = (title: string, all: ChartLine[], atLeast: number, caption?: string): Chart => {
    const lines = all.filter((one) => valuesOf([one]).length > 0);
    return { title, caption, lines, scale: linearScale(valuesOf(lines), atLeast), format: formatLoad };
  };
  const names = new Set(timeline.flatMap(({ loads }) => Object.keys(loads)));
  return [
    chart(
      'Replicas',
      [
        line('found', 'weight', ({ time, current }) => [time, current]),
        line('decided', 'stable', ({ time, replicas }) => [time, replicas]),
      ],
      4,
    ),
    ...[...names].map((name) =>
      chart(
        `${name}: forecast against actual`,
        [
          line('upper bound', 'candidate', ({ horizon, loads }) => [horizon, loads[name]?.[2]]),
          line('forecast', 'stable', ({ horizon, loads }) => [horizon, loads[name]?.[1]]),
          line('actual', 'evidence', ({ time, loads }) => [time, loads[name]?.[0]]),
        ],
        0,
        'Each forecast is drawn at the time that it was for.',
      ),
    ),
  ];
}

export function scalerReportModel(report: ScalerReport): ReportModel {
  const { service, phase, reason, since, timezone, troubles, timeline, audit } = report;
  const [headline, tone] = PHRASES[phase];
  const first = timeline[0];
  const last = timeline.at(-1);
  const latest = {
    ...auditTable({ audit: audit.slice(-SHOWN_ENTRIES) }),
    title: 'Latest changes, failures and commands',
    note: undefined,
  };
  const problem = phase === 'not-restored' ? reason : troubles.join('; ');
  return {
    headline,
    tone: problem ? 'bad' : tone,
    service,
    subject: `${service} scaler`,
    reason,
    facts: factsOf(report),
    time: first && last && calendarAxis(first.time, last.horizon, timezone),
    charts: first ? chartsOf(timeline, first.time) : [],
    tables: [metricsTable(report), latest].filter(({ rows }) => rows.length > 0),
    cases: [testCaseOf('scaler', problem ? 'failed' : 'passed', problem)],
    log: audit.map(auditLine),
    startedAt: since,
    seconds: 0,
    footer: `Slipway scaler. The charts are in ${timezone} time.`,
  };
}

/** Returns the Markdown that Temporal's web UI shows for a running scaler. */
export const scalerDetails = (status: ScalerStatus): string =>
  [
    `**${escapeMarkdown(status.service)}: ${PHRASES[status.phase][0].toLowerCase()}**: ${escapeMarkdown(status.reason)}.`,
    markdownFacts(factsOf(status)),
    'Its signals are `pause`, `resume`, `stop`, and `override` with a number of replicas. Latest, in UTC:',
    latestDecisions(status.audit),
  ].join('\n\n');
