import { getClient } from '@temporalio/activity';
import { messageOf } from '../../src/common/errors.js';
import { oneLine } from '../../src/common/format.js';
import { NEED_SIGNAL, workflowIdOf } from '../../src/runs/names.js';
import type { LoadReading } from '../../src/scaling/engine/decision.js';
import { isLoad } from '../../src/scaling/engine/metric.js';
import type { LatestRun, ScaleResult, ScalingSnapshot, TargetView } from '../../src/scaling/run/state.js';
import type { ScalingSubject } from '../../src/spec/plan/autoscale.js';
import type { LoadMetric } from '../../src/spec/service/autoscale.js';
import { retryOnConflict } from '../clients/conflicts.js';
import { isNotFound, prefixedFailure } from '../failures.js';
import { describeRun } from '../runs.js';
import type { LoadSource, TimeRange } from './source.js';
import type { Scalable } from './target.js';

export interface ScaleOrder {
  replicas: number;
  /**
   * The target's size when this was decided. An order to hold or to grow never shrinks a target that has grown since.
   */
  from: number;
  /** What the load asks for, if the spec's maximum is less. */
  cappedFrom?: number;
}

export interface ScalingActivities {
  /** Throws if a metric or the target can never work. Returns warnings. */
  checkScaling(subject: ScalingSubject, writes: boolean): Promise<string[]>;
  /** Returns the load at each step of the span, with null for a gap. */
  readPastLoad(subject: ScalingSubject, metric: LoadMetric, span: TimeRange): Promise<(number | null)[]>;
  /** Reads the metrics and the target. Whatever cannot be read is named in the result, and the rest is still read. */
  lookAtLoad(subject: ScalingSubject, cursors: ScalingSnapshot['cursors'], everyMs: number): Promise<ScalingSnapshot>;
  /** Resizes the target, within the limits that it has at that moment. It is idempotent. */
  applyScale(subject: ScalingSubject, order: ScaleOrder): Promise<ScaleResult>;
  giveFloorBack(subject: ScalingSubject, ownFloor: number): Promise<void>;
}

export interface ScalingAdapters {
  loadSourceFor(subject: ScalingSubject, metric: LoadMetric): LoadSource;
  /**
   * Reads the target. `inUse` is set while the router has a candidate, which it may for a while after a release was
   * terminated.
   */
  scalableFor(subject: ScalingSubject): Promise<Scalable & { inUse?: boolean }>;
}

async function holderOf(service: string): Promise<LatestRun | undefined> {
  const run = await describeRun(workflowIdOf(service));
  return run && { id: run.runId, kind: run.type, running: run.open };
}

const viewOf = ({ name, current, floor, ceiling, ownFloor, warning }: Scalable): TargetView => ({
  name,
  current,
  floor,
  ceiling,
  ownFloor,
  warning,
});

/**
 * Turns a number that is no load, such as NaN or a negative one, into a failed reading. JSON would turn NaN into null.
 */
const asLoad = (reading: LoadReading): LoadReading =>
  typeof reading === 'number' && !isLoad(reading) ? { fault: `it gave ${reading}` } : reading;

const unreadable = (error: unknown): { fault: string } => ({ fault: oneLine(messageOf(error), 300) });

export function scalingActivities({ loadSourceFor, scalableFor }: ScalingAdapters): ScalingActivities {
  async function apply(subject: ScalingSubject, { replicas, from, cappedFrom }: ScaleOrder): Promise<ScaleResult> {
    // The target is read first, so that a release which begins between the two reads makes the write conflict.
    const target = await scalableFor(subject);
    const holder = await holderOf(subject.service);
    const { name, current, floor = 0, ceiling = Infinity } = target;
    const wanted = cappedFrom ?? replicas;
    const allowed = Math.min(ceiling, Math.max(floor, replicas, replicas < from ? 0 : current));
    const cap =
      wanted > allowed
        ? `${wanted} replicas are wanted, and the maximum of ${allowed === ceiling ? 'the target' : 'the spec'} is ${allowed}`
        : undefined;
    const kept = { name, from: current, to: current, cap };

    if (!holder?.running && !target.inUse) {
      if (allowed !== current) await target.set(allowed);
      return { ...kept, to: allowed, note: allowed === replicas ? undefined : `${name} is kept at ${allowed}` };
    }
    const kind = holder?.running ? holder.kind : 'release';
    if (allowed <= current)
      return { ...kept, note: allowed < current ? `nothing shrinks during a ${kind}` : undefined };
    // During a release only the release resizes the slots. It would take growth of one slot for the need of that slot's
    // share alone.
    if (subject.workload && holder?.running && kind === 'release') {
      await getClient().workflow.getHandle(workflowIdOf(subject.service)).signal(NEED_SIGNAL, allowed);
      return { ...kept, note: `the release in progress was asked for ${allowed}` };
    }
    await target.set(allowed);
    return { ...kept, to: allowed };
  }

  return {
    async checkScaling(subject, writes) {
      if (subject.target ?? subject.workload) {
        const target = await scalableFor(subject);
        if (writes) await target.set(target.current, true);
      }
      const warnings = subject.metrics.map(async (metric) => {
        const { reading } = await loadSourceFor(subject, metric)
          .read(undefined, 0)
          .catch((error: unknown) => {
            throw prefixedFailure(`metric ${metric.name}`, error);
          });
        const known = asLoad(reading);
        return typeof known === 'object' ? [`${metric.name} had no reading at the start: ${known.fault}`] : [];
      });
      return (await Promise.all(warnings)).flat();
    },

    async readPastLoad(subject, metric, span) {
      const values: (number | null)[] = Array(Math.floor((span.end - span.start) / span.stepMs) + 1).fill(null);
      for (const { time, load } of await loadSourceFor(subject, metric).past(span)) {
        const i = Math.round((time - span.start) / span.stepMs);
        if (isLoad(load) && i in values) values[i] = Number(load.toPrecision(6));
      }
      return values;
    },

    async lookAtLoad(subject, last, everyMs) {
      const readOne = (metric: LoadMetric): Promise<{ name: string; reading: LoadReading; cursor?: unknown }> =>
        loadSourceFor(subject, metric)
          .read(last[metric.name], everyMs)
          .catch((error: unknown) => ({ reading: unreadable(error) }))
          .then((read) => ({ name: metric.name, ...read }));
      const [reads, target, holder] = await Promise.all([
        Promise.all(subject.metrics.map(readOne)),
        (subject.target ?? subject.workload) && scalableFor(subject).then(viewOf, unreadable),
        holderOf(subject.service),
      ]);
      return {
        readings: Object.fromEntries(reads.map(({ name, reading }) => [name, asLoad(reading)])),
        cursors: Object.fromEntries(reads.map(({ name, cursor }) => [name, cursor])),
        target,
        holder,
      };
    },

    applyScale: (subject, order) => retryOnConflict(() => apply(subject, order)),

    giveFloorBack: (subject, ownFloor) =>
      retryOnConflict(async () => (await scalableFor(subject)).restoreFloor(ownFloor)).catch((error: unknown) => {
        if (!isNotFound(error)) throw error;
      }),
  };
}
