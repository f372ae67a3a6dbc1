// Tells a person what to do about differences that have stopped a release.
import type { ReleaseStatus } from '../release/status.js';

export type AdvisedStatus = Pick<ReleaseStatus, 'service' | 'phase' | 'differences'>;

export const AFTER_ROLLBACK =
  "If the differences are meant, release again with the report's rules in the spec, or with `release.onMismatch: pause`, which waits for `slipway accept`";

/** Returns the advice, a line at a time. The command in a report is tied to the differences that the report shows. */
export function acceptAdvice({ service, phase, differences }: AdvisedStatus, isInReport = false): string[] {
  const read = isInReport ? [] : [`To read the differences: slipway report ${service}`];
  if (phase === 'rolled-back' && differences?.failedRelease) return [...read, `${AFTER_ROLLBACK}.`];
  if (!differences?.acceptable || (phase !== 'paused' && !isInReport)) return [];
  const seen = isInReport ? ` --seen ${differences.acceptable.seen}` : '';
  return [...read, `If they are meant: slipway accept ${service}${seen}`, `If not: slipway rollback ${service}`];
}
