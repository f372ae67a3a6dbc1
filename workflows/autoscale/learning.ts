import { isCancellation } from '@temporalio/workflow';
import { plural, UNIT_MS } from '../../src/common/format.js';
import { hasGap, learningStep } from '../../src/scaling/run/rounds.js';
import type { SourceState } from '../../src/scaling/run/state.js';
import type { LoadMetric } from '../../src/spec/service/autoscale.js';
import { activities, lasting, reasonOf } from '../shared/activities.js';
import type { ScalerRun } from './run.js';

/** Learning runs in a workflow task, which must stay short on a busy worker too. */
const CHUNK_POINTS = 3000;
/** Rounds wait while the past is read, so a source that hangs is given few tries, and seldom. */
const TRIES = { ...lasting(UNIT_MS.m), retry: { initialInterval: '2s', maximumAttempts: 2 } } as const;
const RETRY_MS = 30 * UNIT_MS.m;

/** Gives how many points it learned. */
async function learn(run: ScalerRun, metric: LoadMetric, source: SourceState): Promise<number> {
  const { subject, historyMs, policy } = run.plan;
  const stepMs = learningStep(policy);
  const last = stepMs * (Math.floor(Date.now() / stepMs) - 1);
  const first = stepMs * Math.ceil(Math.max(source.upTo + 1, last - historyMs) / stepMs);
  let learned = 0;
  try {
    for (let start = first; start <= last && !run.stopped; start += CHUNK_POINTS * stepMs) {
      const end = Math.min(last, start + (CHUNK_POINTS - 1) * stepMs);
      const values = await activities(`Read past ${metric.name}`, 0, TRIES).readPastLoad(subject, metric, {
        start,
        end,
        stepMs,
      });
      const points = values.flatMap((load, i) => (load === null ? [] : { time: start + i * stepMs, load }));
      run.engine.learn(metric.name, points);
      [source.upTo, learned] = [end, learned + points.length];
    }
  } catch (error) {
    if (isCancellation(error)) throw error;
    source.retryAt = Date.now() + RETRY_MS;
    run.note('failed', `past ${metric.name} could not be read, and is tried again in half an hour: ${reasonOf(error)}`);
  }
  if (learned > 0) run.note('learned', `${plural(learned, 'past point')} of ${metric.name}`);
  return learned;
}

/** Reads the load that the scaler has not seen. After much of it the run is renewed, so that no worker has to replay that. */
export async function catchUp(run: ScalerRun): Promise<void> {
  const { subject, historyMs, policy } = run.plan;
  for (const metric of subject.metrics) {
    const source = run.state.sources[metric.name] as SourceState;
    const isDue = hasGap(source, policy, Date.now()) && !source.failing && Date.now() >= (source.retryAt ?? 0);
    if (!isDue || metric.gateway || historyMs < learningStep(policy)) continue;
    const learned = await learn(run, metric, source);
    await run.keepHistoryShort(() => run.saved, learned > CHUNK_POINTS);
  }
}
