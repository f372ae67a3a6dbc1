// Detects a sudden drop in load. In an outage, load falls because users cannot get through, and then they all come back
// at once. So the scaler must neither scale in on such a drop nor learn from it.
import type { LoadHistory } from '../forecast/history.js';
import { abs, isGap, min, round, sqrt } from '../forecast/math.js';
import { ewma } from '../forecast/numbers.js';
import { DAILY_LAGS, seasonalMedian, WEEKLY_LAGS } from '../forecast/seasonal-baseline.js';

/** Half the load, on the square-root scale of the history. */
const HALF = Math.SQRT1_2;
const MIN_POINTS = 5;
/** A drop must be at least this many times the noise. */
const MIN_DROP_IN_NOISE = 5;

/** The detector's state, which is stored with the engine. Values are square roots of load. */
export interface DropDetector {
  /** The number of points that were accepted. */
  count: number;
  /** The moving average over the last few points. */
  level: number;
  /** The long-term moving average, over a few hundred points. */
  lasting: number;
  /** The mean distance of a point from `level`. */
  noise: number;
  /** When the present drop began, or null if there is none. */
  since: number | null;
}

export const newDropDetector = (): DropDetector => ({ count: 0, level: 0, lasting: 0, noise: 0, since: null });

function isSuddenDrop(detector: DropDetector, value: number, slot: number, history: LoadHistory): boolean {
  const { count, level, lasting: longTerm, noise } = detector;
  if (count < MIN_POINTS || value >= HALF * level || level - value < MIN_DROP_IN_NOISE * noise) return false;
  // When a traffic spike or a nightly job ends, load only returns to its seasonal baseline. That is not an outage.
  const baselines = [DAILY_LAGS, WEEKLY_LAGS]
    .map((days) => seasonalMedian(history, slot, days, 0))
    .filter((one) => !isGap(one));
  return value < HALF * (baselines.length > 0 ? min(...baselines) : longTerm);
}

/**
 * Adds a point to the detector, and returns whether the point looks like an outage. A drop that outlasts `holdMs` is
 * accepted as the new level.
 */
export function detectOutage(
  detector: DropDetector,
  time: number,
  load: number,
  holdMs: number,
  history: LoadHistory,
): boolean {
  const value = sqrt(load);
  if (isSuddenDrop(detector, value, round(time / history.slotMs), history)) {
    detector.since ??= time;
    if (time - detector.since < holdMs) return true;
    detector.level = value;
  }
  detector.since = null;
  const deviation = detector.count++ === 0 ? 0 : abs(value - detector.level);
  // The inputs are capped, so that a spike neither inflates the noise nor passes for the long-term level.
  detector.noise = ewma(detector.noise, min(deviation, 10 * detector.noise || deviation), min(detector.count, 100));
  detector.level = ewma(detector.level, value, min(detector.count, 3));
  detector.lasting = ewma(detector.lasting, min(value, 3 * detector.lasting || value), min(detector.count, 300));
  return false;
}
