import type { Phase, ReleaseStatus } from '../release/status.js';

const PHRASES: Record<Phase, string> = {
  preflight: 'Preflight',
  canary: 'Canary',
  'awaiting-approval': 'Waiting for approval',
  paused: 'Paused',
  bake: 'Baking',
  promoting: 'Promoting',
  'rolling-back': 'Rolling back',
  promoted: 'Promoted',
  'rolled-back': 'Rolled back',
  inconclusive: 'Inconclusive, and rolled back',
  'not-restored': 'Not restored',
  'not-started': 'Not started',
};

/** Where a release stands, in a few words that hold no outside text. */
export function headline({ phase, weight, outcome }: ReleaseStatus): string {
  return outcome || phase === 'preflight' ? PHRASES[phase] : `${PHRASES[phase]} at ${weight}%`;
}

/** The whole of a release in one sentence. */
export const sentence = (status: ReleaseStatus): string =>
  `${status.service} ${status.version}: ${headline(status).toLowerCase()}: ${status.reason}`;

export const clockTime = (iso: string): string => iso.slice(11, 19);
