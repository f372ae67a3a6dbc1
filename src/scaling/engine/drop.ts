// In an outage load falls because users cannot get through, and they all come back at once. So a collapse is doubted.
import type { History } from '../forecast/history.js';
import { abs, isGap, min, round, sqrt } from '../forecast/math.js';
import { smooth } from '../forecast/numbers.js';
import { DAILY, usualAt, WEEKLY } from '../forecast/usual.js';

/** Half the load, on the square-root scale of the history. */
const HALF = Math.SQRT1_2;
const MIN_POINTS = 5;
const NOISE_TIMES = 5;

export interface DropWatch {
  count: number;
  /** The root of load over the last few points and over hours, and how far a point strays from the former. */
  level: number;
  lasting: number;
  noise: number;
  /** When the present collapse began. */
  since: number | null;
}

export const newDropWatch = (): DropWatch => ({ count: 0, level: 0, lasting: 0, noise: 0, since: null });

function isCollapse({ count, level, lasting, noise }: DropWatch, value: number, slot: number, past: History): boolean {
  if (count < MIN_POINTS || value >= HALF * level || level - value < NOISE_TIMES * noise) return false;
  // The end of a crowd or of a nightly job is a return to the usual, and no cause for doubt.
  const usual = [DAILY, WEEKLY].map((days) => usualAt(past, slot, days, 0)).filter((one) => !isGap(one));
  return value < HALF * (usual.length > 0 ? min(...usual) : lasting);
}

/** Takes in a point, and says whether to doubt it. A collapse that outlasts `holdMs` is the new level. */
export function doubts(watch: DropWatch, time: number, load: number, holdMs: number, past: History): boolean {
  const value = sqrt(load);
  if (isCollapse(watch, value, round(time / past.slotMs), past)) {
    watch.since ??= time;
    if (time - watch.since < holdMs) return true;
    watch.level = value;
  }
  watch.since = null;
  const stray = watch.count++ === 0 ? 0 : abs(value - watch.level);
  // Bounded, so that a spike neither blinds the watch nor passes for the usual level.
  watch.noise = smooth(watch.noise, min(stray, 10 * watch.noise || stray), min(watch.count, 100));
  watch.level = smooth(watch.level, value, min(watch.count, 3));
  watch.lasting = smooth(watch.lasting, min(value, 3 * watch.lasting || value), min(watch.count, 300));
  return false;
}
