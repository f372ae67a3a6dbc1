// From the replicas that load asks for to those that may be set.
import { formatSetting } from '../../common/format.js';
import type { Policy } from '../../spec/service/scaling.js';
import type { Decision } from './decision.js';

export interface Pace {
  /** Within the scale-in cooldown, each wish that no later one has matched: oldest and highest first. */
  wishes: [time: number, replicas: number][];
  grewAt: number | null;
}

export interface Limited {
  replicas: number;
  by?: Decision['limitedBy'];
  why?: string;
}

export function noteWish({ wishes }: Pace, time: number, replicas: number, { cooldown }: Policy): void {
  while (wishes[0] && wishes[0][0] <= time - cooldown.in) wishes.shift();
  while ((wishes.at(-1)?.[1] ?? Infinity) <= replicas) wishes.pop();
  wishes.push([time, replicas]);
}

/** Cooldowns and step limits. They only slow a change down: the result is between `current` and `wanted`. */
export function paced(pace: Pace, time: number, wanted: number, current: number, policy: Policy): Limited {
  const { cooldown, maxStep } = policy;
  if (wanted > current) {
    if (pace.grewAt !== null && time - pace.grewAt < cooldown.out) {
      return {
        replicas: current,
        by: 'cooldown',
        why: `the last scale-out was under ${formatSetting(cooldown.out)} ago`,
      };
    }
    if (wanted - current <= (maxStep.out ?? Infinity)) return { replicas: wanted };
    return { replicas: current + (maxStep.out as number), by: 'step', why: `one step adds ${maxStep.out} at most` };
  }
  const held = Math.min(current, Math.max(wanted, pace.wishes[0]?.[1] ?? 0));
  if (current - held > (maxStep.in ?? Infinity)) {
    return { replicas: current - (maxStep.in as number), by: 'step', why: `one step removes ${maxStep.in} at most` };
  }
  if (held === wanted) return { replicas: wanted };
  return { replicas: held, by: 'cooldown', why: `a scale-in waits ${formatSetting(cooldown.in)}` };
}

/** Floors and ceilings, each of which beats those before it. */
export function bounded(
  start: Limited,
  { min, max }: Policy,
  { scheduled, floor = 0, ceiling = Infinity }: { scheduled: number; floor?: number; ceiling?: number },
): Limited {
  let result = start;
  if (result.replicas < min) result = { replicas: min, by: 'min', why: `the minimum is ${min}` };
  if (result.replicas < scheduled) {
    result = { replicas: scheduled, by: 'schedule', why: `the scheduled floor is ${scheduled}` };
  }
  if (result.replicas > max) result = { replicas: max, by: 'max', why: `the maximum is ${max}` };
  if (result.replicas < floor) result = { replicas: floor, by: 'floor', why: `at least ${floor} must stay` };
  if (result.replicas > ceiling) {
    result = { replicas: ceiling, by: 'ceiling', why: `the target allows ${ceiling} at most` };
  }
  return result;
}
