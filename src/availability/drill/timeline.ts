import type { DrillPlan } from '../../spec/plan/drill.js';
import { type Evidence, masksOf, trialOf } from './evidence.js';
import type { Round } from './rounds.js';
import type { DrillPoint, DrillReport } from './status.js';

const MAX_POINTS = 240;
/** So that a share of failures shows as a share, and not as a saw. */
const MIN_ROUNDS = 4;

export function timelineOf(
  plan: DrillPlan,
  evidence: Evidence,
): Pick<DrillReport, 'timeline' | 'faultFrom' | 'faultTo'> {
  const { rounds, undoneAt } = evidence;
  const [start, end] = [rounds[0]?.[0], rounds.at(-1)?.[0]];
  if (start === undefined || end === undefined) return { timeline: [] };
  const { users, affected } = masksOf(plan);
  const width = Math.max(MIN_ROUNDS * plan.settings.every, (end - start) / MAX_POINTS);
  const stretches: Round[][] = Array.from({ length: Math.floor((end - start) / width) + 1 }, () => []);
  for (const round of rounds) stretches[Math.floor((round[0] - start) / width)]?.push(round);

  const seconds = (time: number): number => Math.round(time - start) / 1000;
  const timeline = stretches.map((stretch, i): DrillPoint => {
    const at = seconds(Math.min(end, start + (i + 0.5) * width));
    const shareUp = (bits: number): number =>
      Math.round((1000 * stretch.filter(([, , down]) => !(down & bits)).length) / stretch.length) / 1000;
    if (stretch.length === 0) return { at };
    return {
      at,
      up: shareUp(users),
      affectedUp: affected ? shareUp(affected) : undefined,
      slowestMs: Math.max(...stretch.map(([, ms]) => ms)),
    };
  });
  const faultAt = trialOf(plan, evidence)?.faultAt;
  return { timeline, faultFrom: faultAt && seconds(faultAt), faultTo: undoneAt && seconds(undoneAt) };
}
