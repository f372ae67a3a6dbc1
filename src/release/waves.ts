// What a release in waves knows of each, and how their ends make its own.
import { toRows } from '../analysis/gate/endpoints/coverage.js';
import type { AuditEntry } from '../runs/audit.js';
import type { Ending, ReleaseState } from './state.js';
import type { ReleaseReport, WaveStatus } from './status.js';

const RECENT_ENTRIES = 10;

/** What the leading release shows as its own while this is the wave in progress. */
type Shown = Pick<ReleaseState, 'stage' | 'weight' | 'steps' | 'current' | 'detail' | 'paused' | 'approval' | 'forced'>;

export interface WaveProgress {
  name: string;
  /** Rises with each, since they may overtake one another. */
  nth: number;
  shown: Shown;
  /** It has passed, and nothing has held it up since. */
  soaked: boolean;
  audit: AuditEntry[];
}

export function progressOf(name: string, state: ReleaseState): WaveProgress {
  const { stage, weight, steps, current, detail, paused, approval, forced, soaked = false, told = 0 } = state;
  const shown = { stage, weight, steps, current, detail, paused, approval, forced };
  return {
    name,
    nth: told,
    shown,
    soaked: soaked && !paused && !state.failed,
    audit: state.audit.slice(-RECENT_ENTRIES),
  };
}

export const endedWell = ({ state }: WaveStatus): boolean => state === 'promoted' || state === 'passed';

export const promotedIn = (waves: WaveStatus[] = []): string[] =>
  waves.filter(({ state }) => state === 'promoted').map(({ name }) => name);

/** `first` is why it stopped. A wave that could not be restored outweighs that. */
export function endingOf(waves: WaveStatus[], first: Ending): Ending {
  const lost = waves.find(({ state }) => state === 'not-restored');
  const kept = promotedIn(waves);
  const note = kept.length > 0 ? `; the new version stays in ${kept.join(', ')}` : '';
  if (lost) return { outcome: 'not-restored', reason: `wave ${lost.name}: ${lost.reason}${note}` };
  const touched = waves.some(({ state }) => state !== 'pending' && state !== 'not-started');
  // "Not started" promises that nothing was touched.
  return first.outcome === 'not-started' && touched
    ? { outcome: 'rolled-back', reason: first.reason + note }
    : { ...first, reason: first.reason + note };
}

/** A wave's figures, on the clock of the release that leads it. */
export function figuresOf(
  { weights, timeline, findings, shadow, steps, endpoints }: ReleaseReport,
  offset: number,
): Partial<ReleaseState> {
  const shifted = <T extends { at: number }>(points: T[]): T[] =>
    points.map((point) => ({ ...point, at: point.at + offset }));
  return {
    weights: shifted(weights),
    timeline: shifted(timeline),
    findings,
    shadow,
    steps,
    endpoints: endpoints && toRows(endpoints),
  };
}
