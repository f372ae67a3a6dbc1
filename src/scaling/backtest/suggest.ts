import { formatCount, formatDuration, formatShare, UNIT_MS } from '../../common/format.js';
import type { ScalingPolicy } from '../../spec/service/scaling.js';
import type { Replay } from './replay.js';
import type { Alternative, Suggestion } from './result.js';

const QUANTILES = [95, 99, 99.8];
const LONG_COOLDOWN_MS = 30 * UNIT_MS.m;
/** A suggested quantile may be overloaded for at most this share of the time. */
const MAX_OVERLOADED = 0.01;
const ROOM_ABOVE_PEAK = 1.25;

/** Returns the alternatives to try. Each differs from the policy in one setting. */
export function otherPolicies(policy: ScalingPolicy): ScalingPolicy[] {
  const quantiles = QUANTILES.filter((one) => one !== policy.quantile).map((quantile) => ({ ...policy, quantile }));
  const longerCooldown = { ...policy, cooldown: { ...policy.cooldown, in: LONG_COOLDOWN_MS } };
  return policy.cooldown.in < LONG_COOLDOWN_MS ? [...quantiles, longerCooldown] : quantiles;
}

function quantileFrom(tried: Alternative[], given: Alternative): Suggestion {
  const choices = tried.filter(({ cooldownInMs }) => cooldownInMs === given.cooldownInMs);
  const [cheapest] = choices
    .filter((one) => one.overloaded <= MAX_OVERLOADED)
    .sort((a, b) => a.replicaHours - b.replicaHours);
  const chosen = cheapest ?? choices.reduce((best, one) => (one.overloaded < best.overloaded ? one : best));
  const why = cheapest
    ? `the cheapest of those tried that was overloaded at most ${formatShare(MAX_OVERLOADED)} of the time`
    : `the least overloaded of those tried, at ${formatShare(chosen.overloaded)} of the time`;
  return { setting: 'quantile', value: `${chosen.quantile}%`, why };
}

function cooldownFrom(tried: Alternative[], given: Alternative): Suggestion[] {
  const longerCooldown = tried.find(({ cooldownInMs }) => cooldownInMs !== given.cooldownInMs);
  if (
    !longerCooldown ||
    longerCooldown.actions >= 0.7 * given.actions ||
    longerCooldown.replicaHours > 1.05 * given.replicaHours
  )
    return [];
  const extra = formatShare(longerCooldown.replicaHours / given.replicaHours - 1);
  const why = `${formatCount(longerCooldown.actions)} actions instead of ${formatCount(given.actions)}, for ${extra} more replica-hours`;
  return [{ setting: 'cooldown.in', value: formatDuration(longerCooldown.cooldownInMs), why }];
}

/** Suggests a quantile, a maximum and, if it saves many actions at little cost, a longer scale-in cooldown. */
export function suggest(tried: Alternative[], { capped, mostWanted }: Replay): Suggestion[] {
  const given = tried[0] as Alternative;
  const cut = capped > 0 ? `, and the maximum cut ${formatCount(capped)} decisions short` : '';
  const max = {
    setting: 'max',
    value: String(Math.max(1, Math.ceil(ROOM_ABOVE_PEAK * mostWanted))),
    why: `a quarter above the most that was wanted, ${formatCount(mostWanted)}${cut}`,
  };
  return [quantileFrom(tried, given), ...cooldownFrom(tried, given), max];
}
