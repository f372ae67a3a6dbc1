// Runs, as Prometheus metrics.

import type { MonitorStatus } from '../../availability/monitor/status.js';
import { family } from '../../common/exposition.js';
import type { MetricDecision } from '../../scaling/engine/decision.js';
import type { Accuracy } from '../../scaling/forecast/accuracy.js';
import type { ScalerStatus } from '../../scaling/run/status.js';

type Value = number | boolean | null | undefined;
/** A value that is not known is left out: it is neither 0 nor 1. */
type Gauge<Status> = [name: string, help: string, read: (status: Status) => Value | [labels: object, Value][]];

function gauges<Status extends { service: string }>(prefix: string, all: Gauge<Status>[], statuses: Status[]): string {
  const sample = (service: string, [labels, value]: [object, Value]): string[] => {
    const pairs = Object.entries({ service, ...labels }).map(([key, text]) => `${key}=${JSON.stringify(String(text))}`);
    return value === null || value === undefined ? [] : [`{${pairs.join(',')}} ${Number(value)}`];
  };
  return all
    .map(([name, help, read]) => {
      const samples = statuses.flatMap((status) => {
        const values = read(status);
        return (Array.isArray(values) ? values : [[{}, values] as [object, Value]]).flatMap((one) =>
          sample(status.service, one),
        );
      });
      return samples.length > 0
        ? family(`${prefix}_${name}`, name.endsWith('_total') ? 'counter' : 'gauge', help, samples)
        : '';
    })
    .join('');
}

const seconds = (ms: number | null): number | null => ms && ms / 1000;

const MONITOR: Gauge<MonitorStatus>[] = [
  [
    'up',
    'Whether the latest round found the service up.',
    ({ phase }) => (phase === 'starting' ? null : phase === 'up'),
  ],
  [
    'known_until_timestamp_seconds',
    'The end of the time that the latest round stands for.',
    ({ to }) => Date.parse(to) / 1000,
  ],
  [
    'probe_up',
    'Whether each probe was up.',
    ({ components }) => components.map(({ name, status }) => [{ probe: name }, status === 'UP']),
  ],
  [
    'probe_duration_seconds',
    'How long each probe took.',
    ({ components }) => components.map(({ name, ms }) => [{ probe: name }, seconds(ms)]),
  ],
  ['objective_ratio', 'The objective.', ({ objective }) => Number((objective / 100).toPrecision(12))],
  ['uptime_ratio', 'Uptime over the period, of the time that is known.', ({ uptime }) => uptime],
  ['error_ratio', 'The share of probes that failed in the period.', ({ errorRate }) => errorRate],
  ['unknown_seconds', 'Time in the period when no probe ran.', ({ unknownMs }) => seconds(unknownMs)],
  [
    'error_budget_remaining_ratio',
    'What is left of the error budget. Below 0 once it is overspent.',
    ({ errorBudget }) => errorBudget.remaining,
  ],
  ['incidents', 'Incidents in the period.', ({ incidentCount }) => incidentCount],
  ['mtbf_seconds', 'Mean time between failures.', ({ mtbfMs }) => seconds(mtbfMs)],
  ['mttr_seconds', 'Mean time to recover.', ({ mttrMs }) => seconds(mttrMs)],
  [
    'burn_rate',
    'How fast the error budget is being spent.',
    ({ burnRates }) =>
      [...new Map(burnRates.map(({ longMs, long }) => [longMs, long]))].map(([ms, rate]) => [
        { window_seconds: ms / 1000 },
        rate,
      ]),
  ],
  [
    'burn_alert',
    'Whether a burn-rate alert is firing.',
    ({ alerts }) =>
      ['page', 'ticket'].map((severity) => [{ severity }, alerts.some((one) => one.severity === severity)]),
  ],
];

export const monitorMetrics = (statuses: MonitorStatus[]): string => gauges('slipway_monitor', MONITOR, statuses);

const byMetric =
  (read: (metric: MetricDecision, accuracy?: Accuracy) => Value) =>
  ({ decision, accuracy }: ScalerStatus): [object, Value][] =>
    Object.entries(decision?.metrics ?? {}).map(([metric, one]) => [
      { metric },
      read(one, accuracy[metric]?.forecasts ? accuracy[metric] : undefined),
    ]);

const SCALER: Gauge<ScalerStatus>[] = [
  ['phase', 'Always 1, with the phase as a label.', ({ phase }) => [[{ phase }, 1]]],
  ['decided_replicas', 'The latest decision.', ({ decision }) => decision?.replicas],
  ['wanted_replicas', 'What the load asks for, before any limit.', ({ decision }) => decision?.wanted],
  ['target_replicas', "The target's replicas, or its floor.", ({ target }) => target?.current],
  ['confidence_ratio', 'The confidence of the latest decision.', ({ decision }) => decision?.confidence],
  [
    'holding',
    'Whether bad or doubtful data keeps it from shrinking.',
    ({ decision }) => decision && decision.mode === 'holding',
  ],
  ['troubled', 'Whether anything was wrong in the latest round.', ({ troubles }) => troubles.length > 0],
  [
    'decision_timestamp_seconds',
    'When the latest decision was made.',
    ({ decision }) => decision && decision.time / 1000,
  ],
  ['decisions_total', 'Decisions made.', ({ counts }) => counts.decisions],
  ['changes_total', 'Changes made to the target.', ({ counts }) => counts.changes],
  ['failures_total', 'Rounds in which something was wrong.', ({ counts }) => counts.failures],
  ['load', 'The latest reading.', byMetric(({ load }) => load)],
  ['forecast', 'The load expected after the start-up delay.', byMetric(({ forecast }) => forecast)],
  ['forecast_upper', "That forecast's upper bound.", byMetric(({ upper }) => upper)],
  ['forecast_error', 'The mean absolute error of past forecasts.', byMetric((_, accuracy) => accuracy?.error)],
  [
    'forecast_coverage_ratio',
    'The share of outcomes within their bounds.',
    byMetric((_, accuracy) => accuracy?.coverage),
  ],
];

export const scalerMetrics = (statuses: ScalerStatus[]): string => gauges('slipway_scaler', SCALER, statuses);

/** The latest release or drill of a service. */
export interface RunState {
  kind: 'release' | 'drill';
  service: string;
  /** The version, or the drill. */
  name: string;
  phase: string;
  weight?: number;
  endedAt?: number;
}

const RUN: Gauge<RunState>[] = [
  [
    'phase',
    'Always 1, with the phase or the outcome as a label.',
    ({ kind, name, phase }) => [[{ kind, name, phase }, 1]],
  ],
  ['weight', 'The percentage of traffic that a release in progress has on its candidate.', ({ weight }) => weight],
  ['end_timestamp_seconds', 'When it ended.', ({ kind, endedAt }) => [[{ kind }, endedAt && endedAt / 1000]]],
];

export const runMetrics = (states: RunState[]): string => gauges('slipway_run', RUN, states);
