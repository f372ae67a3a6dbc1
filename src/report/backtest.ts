import { formatCount, formatDuration, formatSetting, formatShare, plural } from '../common/format.js';
import type { BacktestResult } from '../scaling/backtest/result.js';
import type { Score } from '../scaling/backtest/score.js';
import { formatLoad } from '../scaling/engine/metric.js';
import { LocalClock } from '../scaling/forecast/clock.js';
import { backtestCharts } from './backtest-charts.js';
import { calendarAxis, localTime } from './html/calendar.js';
import { knownFacts, type ReportModel, type Table } from './model.js';

const SCORE_COLUMNS = ['Replica-hours', 'Unserved load', 'Overloaded time', 'Actions'];

const scoreCells = ({ replicaHours, unserved, overloaded, actions }: Score): string[] => [
  formatLoad(replicaHours),
  formatShare(unserved),
  formatShare(overloaded),
  formatCount(actions),
];

/** Sums up the backtest in two sentences. */
function comparison({ scores: { slipway, tunedHpa, fixed } }: BacktestResult): string {
  const share = fixed.replicaHours > 0 ? formatShare(slipway.replicaHours / fixed.replicaHours) : '100%';
  const left = `Slipway left ${formatShare(slipway.unserved)} of the load unserved`;
  const matched = Math.abs(tunedHpa.replicaHours - slipway.replicaHours) <= 0.02 * slipway.replicaHours;
  const cost = matched
    ? 'At the same cost'
    : `With ${formatLoad(tunedHpa.replicaHours)} replica-hours to its ${formatLoad(slipway.replicaHours)}`;
  const peer = `${cost}, an HPA tuned in hindsight left ${formatShare(tunedHpa.unserved)}`;
  return `${left}, on ${share} of the replica-hours of fixed peak capacity. ${peer}.`;
}

function scoreTable({ scores, policy }: BacktestResult): Table {
  const { slipway, hpa, tunedHpa, fixed, oracle } = scores;
  const tuning = `${Math.round(100 * tunedHpa.target)}% with a ${formatDuration(tunedHpa.windowMs)} window`;
  return {
    title: 'Side by side',
    columns: ['Scaler', ...SCORE_COLUMNS],
    rows: [
      ['Slipway', ...scoreCells(slipway)],
      [`HPA at ${formatShare(hpa.target)}`, ...scoreCells(hpa)],
      [`Tuned HPA: ${tuning}`, ...scoreCells(tunedHpa)],
      ['Fixed at the peak', ...scoreCells(fixed)],
      ['Oracle', ...scoreCells(oracle)],
    ],
    note: `A new replica is paid for at once and serves after ${formatSetting(policy.startup)}. The oracle knows the future.`,
  };
}

function settingTables({ alternatives, suggestions }: BacktestResult, clock: LocalClock): Table[] {
  return [
    {
      title: 'Other settings',
      columns: ['quantile', 'cooldown.in', ...SCORE_COLUMNS],
      rows: alternatives.tried.map((one) => [`${one.quantile}%`, formatDuration(one.cooldownInMs), ...scoreCells(one)]),
      note: `From ${localTime(alternatives.from, clock)} on. The first row has the settings as given.`,
    },
    {
      title: 'Suggested settings',
      columns: ['Setting', 'Value', 'Why'],
      rows: suggestions.map(({ setting, value, why }) => [setting, value, why]),
    },
  ];
}

function factsOf(result: BacktestResult, clock: LocalClock): ReportModel['facts'] {
  const { trace, capacity, accuracy, modes, models } = result;
  const [leader] = Object.entries(models).sort(([, a], [, b]) => b - a);
  const { forecasts, relativeError, coverage } = accuracy;
  const shares = Object.entries(modes).flatMap(([mode, share]) => (share > 0 ? `${formatShare(share)} ${mode}` : []));
  return knownFacts([
    [
      'Data',
      `${plural(trace.points, trace.generated ? 'generated point' : 'point')}, ${formatDuration(trace.stepMs)} apart`,
    ],
    ['Scored', `${localTime(trace.scoredFrom, clock)} to ${localTime(trace.to, clock)} ${clock.timezone}`],
    ['Peak load', `${formatLoad(trace.peak)}, at ${formatLoad(capacity)} a replica`],
    ['Decisions', shares.join(', ')],
    ['Forecast error', relativeError !== null && `${formatShare(relativeError)} of that of "same as now"`],
    ['Within the bound', forecasts > 0 && `${formatShare(coverage)} of outcomes`],
    ['Leading model', leader && `${leader[0]}, ${formatShare(leader[1])} of the time`],
    ['Notes', trace.notes.length > 0 && trace.notes.join(' ')],
  ]);
}

export function backtestReportModel(result: BacktestResult): ReportModel {
  const { trace, policy } = result;
  const clock = new LocalClock(policy.timezone);
  const reason = `${trace.generated ? 'This load is generated, not measured. ' : ''}${comparison(result)}`;
  return {
    headline: 'Backtest',
    tone: 'plain',
    service: 'backtest',
    subject: trace.name,
    reason,
    facts: factsOf(result, clock),
    time: calendarAxis(trace.scoredFrom, trace.to, policy.timezone),
    charts: backtestCharts(result),
    tables: [scoreTable(result), ...settingTables(result, clock)],
    cases: [{ name: `backtest of ${trace.name}`, seconds: 0 }],
    log: [reason],
    startedAt: new Date(trace.from).toISOString(),
    seconds: 0,
    footer: `Slipway backtest of ${trace.name}`,
  };
}
