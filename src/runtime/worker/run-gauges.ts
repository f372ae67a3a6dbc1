// Defines the Prometheus metrics of monitors, scalers, releases and drills, each as a function of a run's status.
import type { MonitorStatus } from '../../availability/monitor/status.js';
import type { Labels, MetricFamily, MetricSample } from '../../common/prometheus-text.js';
import type { MetricDecision } from '../../scaling/engine/decision.js';
import type { Accuracy } from '../../scaling/forecast/accuracy.js';
import type { ScalerStatus } from '../../scaling/run/status.js';

/** A value that is null or undefined is not known. It gets no sample, because it is neither 0 nor 1. */
type Value = number | boolean | null | undefined;
type LabelledValue = [labels: Labels, value: Value];
/** How one metric is read from a run's status. A name that ends in `_total` makes it a counter. */
type Definition<Status> = [name: string, help: string, read: (status: Status) => Value | LabelledValue[]];

function samplesOf(service: string, read: Value | LabelledValue[]): MetricSample[] {
  const values: LabelledValue[] = Array.isArray(read) ? read : [[{}, read]];
  return values
    .filter(([, value]) => value !== null && value !== undefined)
    .map(([labels, value]) => ({ labels: { service, ...labels }, value: Number(value) }));
}

function familiesOf<Status extends { service: string }>(
  prefix: string,
  definitions: Definition<Status>[],
  statuses: Status[],
): MetricFamily[] {
  const families = definitions.map(
    ([name, help, read]): MetricFamily => ({
      name: `${prefix}_${name}`,
      type: name.endsWith('_total') ? 'counter' : 'gauge',
      help,
      samples: statuses.flatMap((status) => samplesOf(status.service, read(status))),
    }),
  );
  return families.filter(({ samples }) => samples.length > 0);
}

const seconds = (ms: number | null): number | null => ms && ms / 1000;

const MONITOR: Definition<MonitorStatus>[] = [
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
      ['page', 'ticket'].map((severity) => [{ severity }, alerts.some((alert) => alert.severity === severity)]),
  ],
];

export const monitorMetrics = (statuses: MonitorStatus[]): MetricFamily[] =>
  familiesOf('slipway_monitor', MONITOR, statuses);

/** Reads one value for each load metric of a scaler. The accuracy is left out until a forecast has been scored. */
const byMetric =
  (read: (metric: MetricDecision, accuracy?: Accuracy) => Value) =>
  ({ decision, accuracy }: ScalerStatus): LabelledValue[] =>
    Object.entries(decision?.metrics ?? {}).map(([metric, metricDecision]) => [
      { metric },
      read(metricDecision, accuracy[metric]?.forecasts ? accuracy[metric] : undefined),
    ]);

const SCALER: Definition<ScalerStatus>[] = [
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

export const scalerMetrics = (statuses: ScalerStatus[]): MetricFamily[] =>
  familiesOf('slipway_scaler', SCALER, statuses);

/** The latest release or drill of a service. */
export interface RunSummary {
  kind: 'release' | 'drill';
  service: string;
  /** The release's version, or the drill's name. */
  name: string;
  phase: string;
  weight?: number;
  endedAt?: number;
}

const RUN: Definition<RunSummary>[] = [
  [
    'phase',
    'Always 1, with the phase or the outcome as a label.',
    ({ kind, name, phase }) => [[{ kind, name, phase }, 1]],
  ],
  ['weight', 'The percentage of traffic that a release in progress has on its candidate.', ({ weight }) => weight],
  ['end_timestamp_seconds', 'When it ended.', ({ kind, endedAt }) => [[{ kind }, endedAt && endedAt / 1000]]],
];

export const runMetrics = (states: RunSummary[]): MetricFamily[] => familiesOf('slipway_run', RUN, states);
