// Collects the Temporal SDK's standard `temporal_*` metrics. The SDK's own Prometheus exporter would open a second
// port, so the updates are taken from its buffer and added up here. The names, units and buckets are that exporter's
// defaults, which Temporal's dashboards expect: counters have no `_total`, and durations are in milliseconds.
import { type BufferedMetricUpdate, MetricsBuffer } from '@temporalio/worker';
import type { Labels, MetricFamily } from '../../common/prometheus-text.js';
import { Histogram } from './histogram.js';

/** The SDK drops updates while its buffer is full, so the buffer is drained on a timer and not only at a scrape. */
const DRAIN_EVERY_MS = 250;
const BUFFER_SIZE = 50_000;

const TASK_BOUNDS_MS = [1, 10, 20, 50, 100, 200, 500, 1000];
const SCHEDULE_TO_START_BOUNDS_MS = [100, 500, 1000, 5000, 10_000, 100_000, 1_000_000];
const DEFAULT_BOUNDS_MS = [50, 100, 500, 1000, 2500, 10_000];
const BOUNDS_MS: Record<string, number[]> = {
  temporal_workflow_endtoend_latency: [
    100, 500, 1000, 1500, 2000, 5000, 10_000, 30_000, 60_000, 120_000, 300_000, 600_000, 1_800_000, 3_600_000,
    30_600_000, 86_400_000,
  ],
  temporal_workflow_task_execution_latency: TASK_BOUNDS_MS,
  temporal_workflow_task_replay_latency: TASK_BOUNDS_MS,
  temporal_activity_execution_latency: [50, 100, 500, 1000, 5000, 10_000, 60_000],
  temporal_workflow_task_schedule_to_start_latency: SCHEDULE_TO_START_BOUNDS_MS,
  temporal_activity_schedule_to_start_latency: SCHEDULE_TO_START_BOUNDS_MS,
};

interface Series {
  labels: Labels;
  value: number;
  histogram?: Histogram;
}

interface Family extends Omit<MetricFamily, 'samples'> {
  /** The key is the JSON of the series' labels. */
  series: Map<string, Series>;
}

export class SdkMetrics {
  /** Pass this to `Runtime.install`. */
  readonly buffer = new MetricsBuffer({ maxBufferSize: BUFFER_SIZE });
  readonly #families = new Map<string, Family>();
  readonly #timer = setInterval(() => this.#drain(), DRAIN_EVERY_MS).unref();

  collect(): MetricFamily[] {
    this.#drain();
    return [...this.#families.values()].map(({ series, ...family }) => ({
      ...family,
      samples: [...series.values()].flatMap(
        ({ labels, value, histogram }) => histogram?.samples(labels) ?? { labels, value },
      ),
    }));
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #drain(): void {
    for (const update of this.buffer.retrieveUpdates()) {
      const series = this.#seriesOf(update);
      if (series.histogram) series.histogram.observe(update.value);
      else if (update.metric.kind === 'gauge') series.value = update.value;
      else series.value += update.value;
    }
  }

  #seriesOf({ metric, attributes }: BufferedMetricUpdate): Series {
    const { name, kind, description } = metric;
    let family = this.#families.get(name);
    if (!family) {
      const type = kind === 'counter' || kind === 'histogram' ? kind : 'gauge';
      family = { name, type, help: description ?? name, series: new Map() };
      this.#families.set(name, family);
    }

    const labelNames = Object.keys(attributes).sort();
    const labels = Object.fromEntries(labelNames.map((label) => [label, String(attributes[label])]));
    const key = JSON.stringify(labels);
    let series = family.series.get(key);
    if (!series) {
      const histogram = kind === 'histogram' ? new Histogram(BOUNDS_MS[name] ?? DEFAULT_BOUNDS_MS) : undefined;
      series = { labels, value: 0, histogram };
      family.series.set(key, series);
    }
    return series;
  }
}
