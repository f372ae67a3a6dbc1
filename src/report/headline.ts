import type { Phase, ReleaseStatus } from '../release/status.js';

const PHRASES: Record<Phase, string> = {
  preflight: 'Preflight',
  shadow: 'Shadow',
  canary: 'Canary',
  'awaiting-approval': 'Waiting for approval',
  paused: 'Paused',
  bake: 'Baking',
  promoting: 'Promoting',
  'rolling-back': 'Rolling back',
  promoted: 'Promoted',
  passed: 'Passed',
  'rolled-back': 'Rolled back',
  inconclusive: 'Inconclusive, and rolled back',
  'not-restored': 'Not restored',
  'not-started': 'Not started',
};

/** Says where a release stands, in a few words. They hold no untrusted text, so they need no escaping. */
export function headline({
  phase,
  weight,
  percent,
  outcome,
}: Pick<ReleaseStatus, 'phase' | 'weight' | 'percent' | 'outcome'>): string {
  if (percent !== undefined) return `${PHRASES[phase]}, copying ${percent}%`;
  return outcome || phase === 'preflight' || phase === 'shadow' ? PHRASES[phase] : `${PHRASES[phase]} at ${weight}%`;
}

/** Describes a release in one sentence. */
export const releaseSentence = (status: ReleaseStatus): string =>
  `${status.service} ${status.version}: ${headline(status).toLowerCase()}: ${status.reason}`;

/** Returns the `14:05:09` of an ISO time. */
export const clockTime = (iso: string): string => iso.slice(11, 19);

/** Whether news is good or bad, which decides its colour in a report or a chat message. */
export type Tone = 'good' | 'bad' | 'waiting' | 'plain';

export function toneOf(phase: Phase): Tone {
  if (phase === 'promoted' || phase === 'passed') return 'good';
  if (['paused', 'awaiting-approval', 'inconclusive'].includes(phase)) return 'waiting';
  return ['rolling-back', 'rolled-back', 'not-restored', 'not-started'].includes(phase) ? 'bad' : 'plain';
}
