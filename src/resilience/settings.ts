// Checks the settings that a program passes to a policy. A gateway's config has passed its own schema by then.
import { refuse } from '../common/errors.js';

/** The longest that a timer can wait. */
export const MAX_MS = 2 ** 31 - 1;

/** Returns milliseconds from a monotonic clock. */
export type Clock = () => number;
export const monotonicClock: Clock = () => performance.now();

type Range = [least: number, most: number, whole?: 'whole'];

/** Returns `given` merged over `defaults`. It throws if a key is unknown or a number is outside its range. */
export function resolveSettings<Settings extends object>(
  policy: string,
  defaults: Settings,
  ranges: { [Key in keyof Settings]?: Range },
  given: Partial<Settings>,
): Settings {
  const stated = Object.entries(given).filter(([, value]) => value !== undefined);
  for (const [key, value] of stated) {
    if (!Object.hasOwn(defaults, key))
      refuse(`${policy} has no setting "${key}"; it has ${Object.keys(defaults).join(', ')}`);
    const range = ranges[key as keyof Settings];
    if (range) checkRange(`${policy}: ${key}`, value, range);
  }
  return { ...defaults, ...Object.fromEntries(stated) };
}

export function checkRange(name: string, value: unknown, [least, most, whole]: Range): void {
  if (typeof value === 'number' && value >= least && value <= most && (!whole || Number.isInteger(value))) return;
  const shown = typeof value === 'string' ? JSON.stringify(value) : String(value);
  refuse(`${name} must be a ${whole ? 'whole ' : ''}number from ${least} to ${most}, not ${shown}`);
}
