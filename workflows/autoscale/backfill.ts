// Trains the engine on load that the scaler has not seen: the history before its start, and gaps since then.
import { plural, UNIT_MS } from '../../src/common/format.js';
import { mayHavePastLoad } from '../../src/scaling/run/load-sources.js';
import { backfillStepMs, isBackfillDue } from '../../src/scaling/run/sources.js';
import type { SourceState } from '../../src/scaling/run/state.js';
import { afterBackfill } from '../../src/scaling/run/transitions.js';
import type { LoadMetric } from '../../src/spec/service/autoscale.js';
import { activities, reasonOf, withStartToClose } from '../shared/activities.js';
import { rethrowCancellation } from '../shared/cancellation.js';
import type { ScalerRun } from './run.js';

/** Each chunk is learned in one workflow task, which must stay short even on a busy worker. */
const CHUNK_POINTS = 3000;
/** Rounds wait while past load is read. So a source that hangs gets two attempts, and then a long break. */
const READ_OPTIONS = { ...withStartToClose(UNIT_MS.m), retry: { initialInterval: '2s', maximumAttempts: 2 } } as const;
const RETRY_AFTER_MS = 30 * UNIT_MS.m;

/** Learns a metric's load since `upTo`, one chunk at a time. Returns how many points it learned. */
async function backfillMetric(run: ScalerRun, metric: LoadMetric, upTo: number): Promise<number> {
  const { subject, historyMs, policy } = run.plan;
  const { readPastLoad } = activities(`Read past ${metric.name}`, 0, READ_OPTIONS);
  const stepMs = backfillStepMs(policy);
  const last = stepMs * (Math.floor(Date.now() / stepMs) - 1);
  const first = stepMs * Math.ceil(Math.max(upTo + 1, last - historyMs) / stepMs);
  let learned = 0;
  try {
    for (let start = first; start <= last && !run.stopReason; start += CHUNK_POINTS * stepMs) {
      const end = Math.min(last, start + (CHUNK_POINTS - 1) * stepMs);
      const values = await readPastLoad(subject, metric, { start: start, end, stepMs });
      const points = values.flatMap((load, i) => (load === null ? [] : { time: start + i * stepMs, load }));
      run.engine.learn(metric.name, points);
      run.apply(afterBackfill, metric.name, { upTo: end });
      learned += points.length;
    }
  } catch (error) {
    rethrowCancellation(error);
    run.apply(afterBackfill, metric.name, { retryAt: Date.now() + RETRY_AFTER_MS });
    run.note('failed', `past ${metric.name} could not be read, and is tried again in half an hour: ${reasonOf(error)}`);
  }
  if (learned > 0) run.note('learned', `${plural(learned, 'past point')} of ${metric.name}`);
  return learned;
}

/** Backfills each metric that has a gap. After a long backfill it continues as new, so that no worker replays that. */
export async function backfill(run: ScalerRun): Promise<void> {
  const { subject, historyMs, policy } = run.plan;
  if (historyMs < backfillStepMs(policy)) return;
  for (const metric of subject.metrics) {
    const source = run.state.sources[metric.name] as SourceState;
    if (!mayHavePastLoad(metric) || !isBackfillDue(source, policy, Date.now())) continue;
    const learned = await backfillMetric(run, metric, source.upTo);
    await run.continueAsNewIfNeeded(() => run.saved, learned > CHUNK_POINTS);
  }
}
