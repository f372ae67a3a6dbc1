// A router may accept a mirror that it cannot serve, and then fail the users' own requests without counting them.
import { formatCount, formatShare } from '../../common/format.js';
import { errorRate, type Sample } from '../gate/sample.js';

const MIN_REQUESTS = 30;
const LEAST_SHARE = 0.5;
const MORE_ERRORS = 0.2;

/** Stable, just before the mirror was added. */
export interface Baseline {
  perSecond: number;
  errorRate: number;
}

export function outageSince(
  before: Baseline,
  { stable, seconds }: { stable: Sample; seconds: number },
): string | undefined {
  const due = before.perSecond * seconds;
  const since = 'the route may have broken when the mirror was added';
  if (due >= MIN_REQUESTS && stable.requests < LEAST_SHARE * due - 2 * Math.sqrt(due)) {
    return `${since}: stable served ${formatCount(stable.requests)} requests where it had been serving ${formatCount(due)}`;
  }
  return stable.requests >= MIN_REQUESTS && errorRate(stable) > before.errorRate + MORE_ERRORS
    ? `${since}: stable's error rate went from ${formatShare(before.errorRate)} to ${formatShare(errorRate(stable))}`
    : undefined;
}
