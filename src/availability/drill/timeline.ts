import type { DrillPlan } from '../../spec/plan/drill.js';
import { type DrillEvidence, faultPeriodOf, probeMasksOf } from './evidence.js';
import type { ProbeRound } from './rounds.js';
import type { DrillPoint, DrillReport } from './status.js';

const MAX_POINTS = 240;
/** A slice spans at least this many rounds, so that partial failure is drawn as a share and not as a sawtooth. */
const MIN_ROUNDS = 4;

/** Groups a drill's rounds into few enough slices to draw. */
export function timelineOf(
  plan: DrillPlan,
  evidence: DrillEvidence,
): Pick<DrillReport, 'timeline' | 'faultFrom' | 'faultTo'> {
  const { rounds, undoneAt } = evidence;
  const start = rounds[0]?.[0];
  const end = rounds.at(-1)?.[0];
  if (start === undefined || end === undefined) return { timeline: [] };
  const { users, affected } = probeMasksOf(plan);
  const width = Math.max(MIN_ROUNDS * plan.settings.every, (end - start) / MAX_POINTS);
  const slices: ProbeRound[][] = Array.from({ length: Math.floor((end - start) / width) + 1 }, () => []);
  for (const round of rounds) slices[Math.floor((round[0] - start) / width)]?.push(round);

  const seconds = (time: number): number => Math.round(time - start) / 1000;
  const timeline = slices.map((slice, i): DrillPoint => {
    const at = seconds(Math.min(end, start + (i + 0.5) * width));
    const shareUp = (bits: number): number =>
      Math.round((1000 * slice.filter(([, , down]) => !(down & bits)).length) / slice.length) / 1000;
    if (slice.length === 0) return { at };
    return {
      at,
      up: shareUp(users),
      affectedUp: affected ? shareUp(affected) : undefined,
      slowestMs: Math.max(...slice.map(([, ms]) => ms)),
    };
  });
  const faultAt = faultPeriodOf(plan, evidence)?.faultAt;
  return { timeline, faultFrom: faultAt && seconds(faultAt), faultTo: undoneAt && seconds(undoneAt) };
}
