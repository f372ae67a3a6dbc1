// What a wave reports to the release that leads it, and how the endings of the waves make the leader's own.
import { causesOf } from '../analysis/causes/causes.js';
import type { AuditEntry } from '../runs/audit.js';
import { acceptancesOf } from './acceptance.js';
import { confirmsRestore } from './audit.js';
import { frozenReason, promotionFrozenReason } from './decision.js';
import type { Ending, ReleaseState } from './state.js';
import type { WaveStatus } from './status.js';
import type { Position } from './view.js';

const RECENT_ENTRIES = 10;

/** The payload of the signal that a wave sends to its leader. */
export interface WaveProgress {
  name: string;
  /** The number of this signal. Signals may overtake one another, and the leader drops one that is out of date. */
  nth: number;
  /** What the leader's status shows while this is the wave in progress. */
  shown: Position & { detail: string };
  /** True if the wave has passed, and that pass still holds. */
  soaked: boolean;
  /** True once the wave's rollback has put all of its traffic back on stable. */
  restored: boolean;
  /** The latest entries of the wave's audit trail. */
  audit: AuditEntry[];
  /** Lets the leader show the shadow's differences, and tell whether an `accept` applies. */
  differences?: Pick<ReleaseState, 'shadow' | 'accepted' | 'shadowPause' | 'failedOnDifferences'>;
}

export function progressOf(name: string, state: ReleaseState): WaveProgress {
  const { stage, weight, steps, current, detail, paused, forced, step } = state;
  return {
    name,
    nth: state.wave.signalsSent ?? 0,
    shown: {
      stage,
      weight,
      steps,
      current,
      detail,
      paused,
      approval: step.approval,
      forced,
      frozen: frozenReason(state),
      promotionFrozen: promotionFrozenReason(state),
    },
    soaked: step.soaked === true && !paused && !step.failed,
    restored: state.restored === true,
    audit: state.audit.slice(-RECENT_ENTRIES),
    differences: {
      shadow: steps[current]?.kind === 'shadow' ? state.shadow : undefined,
      accepted: state.accepted && acceptancesOf(state),
      shadowPause: state.shadowPause,
      failedOnDifferences: state.failedOnDifferences,
    },
  };
}

/** Whether the leader's status can be made from these differences. One that threw would leave the leader stuck. */
function hasReadableDifferences({ differences }: WaveProgress): boolean {
  try {
    const { shadow, accepted = [], shadowPause } = differences ?? {};
    for (const changes of [shadow?.changes ?? [], ...accepted.map((one) => one.changes)]) causesOf(changes);
    return shadowPause === undefined || Array.isArray(shadowPause.seen);
  } catch {
    return false;
  }
}

/** Reads a progress signal, or returns undefined if the payload is not one. Anyone can send that signal. */
export function parseProgress(payload: unknown): WaveProgress | undefined {
  const progress = payload as WaveProgress | null | undefined;
  if (!progress || !Array.isArray(progress.audit) || !Array.isArray(progress.shown?.steps)) return undefined;
  if (!progress.audit.every((entry) => typeof entry?.reason === 'string')) return undefined;
  if (!hasReadableDifferences(progress)) return undefined;
  // A wave that runs on version 0.4.0 or earlier sends no `restored`.
  return { ...progress, restored: progress.restored ?? confirmsRestore(progress.audit) };
}

export const endedWell = ({ state }: WaveStatus): boolean => state === 'promoted' || state === 'passed';

/** Returns the names of the waves that were promoted. */
export const promotedIn = (waves: readonly WaveStatus[] = []): string[] =>
  waves.filter(({ state }) => state === 'promoted').map(({ name }) => name);

/** Returns the ending of a leader that was stopped with `stop`. A wave that could not be restored outweighs that. */
export function endingOf(waves: readonly WaveStatus[], stop: Ending): Ending {
  const promoted = promotedIn(waves);
  const remark = promoted.length > 0 ? `; the new version stays in ${promoted.join(', ')}` : '';
  const notRestored = waves.find(({ state }) => state === 'not-restored');
  if (notRestored) {
    return { outcome: 'not-restored', reason: `wave ${notRestored.name}: ${notRestored.reason}${remark}` };
  }
  const reason = stop.reason + remark;
  const hasMovedTraffic = waves.some(({ state }) => state !== 'pending' && state !== 'not-started');
  // The outcome `not-started` promises that no traffic moved.
  if (stop.outcome === 'not-started' && hasMovedTraffic) return { outcome: 'rolled-back', reason };
  return { ...stop, reason };
}
