// What one worker is doing, as Prometheus metrics.
import type { ActivityInterceptorsFactory, WorkerStatus } from '@temporalio/worker';
import { family } from '../../common/exposition.js';

const WAIT_BOUNDS = [0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

export class Vitals {
  readonly #results = new Map<string, number>();
  readonly #waits = { within: WAIT_BOUNDS.map(() => 0), count: 0, seconds: 0 };

  readonly interceptor: ActivityInterceptorsFactory = ({ info, cancellationSignal }) => ({
    inbound: {
      execute: async (input, next) => {
        this.#noteWait(Math.max(0, Date.now() - info.currentAttemptScheduledTimestampMs) / 1000);
        let result = 'failed';
        try {
          const value = await next(input);
          result = 'done';
          return value;
        } finally {
          if (result === 'failed' && cancellationSignal.aborted) result = 'cancelled';
          const labels = `{activity=${JSON.stringify(info.activityType)},result="${result}"}`;
          this.#results.set(labels, (this.#results.get(labels) ?? 0) + 1);
        }
      },
    },
  });

  render({ numCachedWorkflows, numInFlightActivities }: WorkerStatus): string {
    const { within, count, seconds } = this.#waits;
    const { user, system } = process.cpuUsage();
    return [
      family(
        'slipway_worker_activities_total',
        'counter',
        'Attempts at activities, by how they ended.',
        [...this.#results].map(([labels, n]) => `${labels} ${n}`),
      ),
      family('slipway_worker_activity_wait_seconds', 'histogram', 'How long an activity waited for a worker.', [
        ...WAIT_BOUNDS.map((bound, i) => `_bucket{le="${bound}"} ${within[i]}`),
        `_bucket{le="+Inf"} ${count}`,
        `_sum ${seconds}`,
        `_count ${count}`,
      ]),
      family('slipway_worker_activities_in_flight', 'gauge', 'Activities that are running.', [
        ` ${numInFlightActivities}`,
      ]),
      family('slipway_worker_cached_workflows', 'gauge', 'Runs that it holds in memory.', [` ${numCachedWorkflows}`]),
      family('process_cpu_seconds_total', 'counter', 'CPU time, in user and kernel mode.', [
        ` ${(user + system) / 1e6}`,
      ]),
      family('process_resident_memory_bytes', 'gauge', 'Resident memory.', [` ${process.memoryUsage.rss()}`]),
    ].join('');
  }

  #noteWait(seconds: number): void {
    const waits = this.#waits;
    waits.within = waits.within.map((count, i) => count + Number(seconds <= (WAIT_BOUNDS[i] as number)));
    waits.count++;
    waits.seconds += seconds;
  }
}
