import { formatCount, formatDuration, formatShare, UNIT_MS } from '../../common/format.js';
import type { Policy } from '../../spec/service/scaling.js';
import type { Replay } from './replay.js';
import type { Alternative, Suggestion } from './result.js';

const QUANTILES = [95, 99, 99.8];
const CALM_COOLDOWN_MS = 30 * UNIT_MS.m;
/** The overloaded time that a suggested quantile must keep within. */
const ACCEPTABLE = 0.01;
const ROOM_ABOVE_PEAK = 1.25;

/** Each differs from the policy in one setting. */
export function otherPolicies(policy: Policy): Policy[] {
  const quantiles = QUANTILES.filter((one) => one !== policy.quantile).map((quantile) => ({ ...policy, quantile }));
  const calmer = { ...policy, cooldown: { ...policy.cooldown, in: CALM_COOLDOWN_MS } };
  return policy.cooldown.in < CALM_COOLDOWN_MS ? [...quantiles, calmer] : quantiles;
}

function quantileFrom(tried: Alternative[], given: Alternative): Suggestion {
  const choices = tried.filter(({ cooldownInMs }) => cooldownInMs === given.cooldownInMs);
  const [cheapest] = choices
    .filter((one) => one.overloaded <= ACCEPTABLE)
    .sort((a, b) => a.replicaHours - b.replicaHours);
  const chosen = cheapest ?? choices.reduce((best, one) => (one.overloaded < best.overloaded ? one : best));
  const why = cheapest
    ? `the cheapest of those tried that was overloaded at most ${formatShare(ACCEPTABLE)} of the time`
    : `the least overloaded of those tried, at ${formatShare(chosen.overloaded)} of the time`;
  return { setting: 'quantile', value: `${chosen.quantile}%`, why };
}

function cooldownFrom(tried: Alternative[], given: Alternative): Suggestion[] {
  const calmer = tried.find(({ cooldownInMs }) => cooldownInMs !== given.cooldownInMs);
  if (!calmer || calmer.actions >= 0.7 * given.actions || calmer.replicaHours > 1.05 * given.replicaHours) return [];
  const extra = formatShare(calmer.replicaHours / given.replicaHours - 1);
  const why = `${formatCount(calmer.actions)} actions instead of ${formatCount(given.actions)}, for ${extra} more replica-hours`;
  return [{ setting: 'cooldown.in', value: formatDuration(calmer.cooldownInMs), why }];
}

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
