// Limits the replicas that the load asks for, by cooldowns, step limits, floors and ceilings.
import { formatSetting } from '../../common/format.js';
import type { ScalingPolicy } from '../../spec/service/scaling.js';
import type { Decision } from './decision.js';

export interface CooldownState {
  /**
   * The recommendations made within the scale-in cooldown that no later one has reached. The first is the oldest and
   * the highest, as in the stabilisation window of a Kubernetes HPA.
   */
  wishes: [time: number, replicas: number][];
  /** When the last scale-out was decided. */
  grewAt: number | null;
}

export interface LimitedReplicas {
  replicas: number;
  /** The limit that changed `replicas`, if one did, and the same in words. */
  by?: Decision['limitedBy'];
  why?: string;
}

/** Adds a recommendation to the scale-in window, and drops those that have expired or that it supersedes. */
export function recordRecommendation(
  { wishes: recommendations }: CooldownState,
  time: number,
  replicas: number,
  { cooldown }: ScalingPolicy,
): void {
  while (recommendations[0] && recommendations[0][0] <= time - cooldown.in) recommendations.shift();
  while ((recommendations.at(-1)?.[1] ?? Infinity) <= replicas) recommendations.pop();
  recommendations.push([time, replicas]);
}

/** Applies the cooldowns and step limits. They only slow a change down, so the result is from `current` to `wanted`. */
export function applyCooldownsAndSteps(
  cooldowns: CooldownState,
  time: number,
  wanted: number,
  current: number,
  policy: ScalingPolicy,
): LimitedReplicas {
  const { cooldown, maxStep } = policy;
  if (wanted > current) {
    if (cooldowns.grewAt !== null && time - cooldowns.grewAt < cooldown.out) {
      return {
        replicas: current,
        by: 'cooldown',
        why: `the last scale-out was under ${formatSetting(cooldown.out)} ago`,
      };
    }
    if (wanted - current <= (maxStep.out ?? Infinity)) return { replicas: wanted };
    return { replicas: current + (maxStep.out as number), by: 'step', why: `one step adds ${maxStep.out} at most` };
  }
  const held = Math.min(current, Math.max(wanted, cooldowns.wishes[0]?.[1] ?? 0));
  if (current - held > (maxStep.in ?? Infinity)) {
    return { replicas: current - (maxStep.in as number), by: 'step', why: `one step removes ${maxStep.in} at most` };
  }
  if (held === wanted) return { replicas: wanted };
  return { replicas: held, by: 'cooldown', why: `a scale-in waits ${formatSetting(cooldown.in)}` };
}

/** Applies the floors and ceilings, each of which overrides those before it. */
export function applyBounds(
  start: LimitedReplicas,
  { min, max }: ScalingPolicy,
  { scheduled, floor = 0, ceiling = Infinity }: { scheduled: number; floor?: number; ceiling?: number },
): LimitedReplicas {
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
