// Detects a mirror that has broken the live route.
// A router may accept a mirror that it cannot serve, and then fail the users' own requests without counting them.

import { formatCount, formatShare } from '../../common/format.js';
import { errorRate, type Sample } from '../gate/sample.js';

const MIN_REQUESTS = 30;
/** Stable must go on serving at least this share of its earlier requests. */
const MIN_SHARE_SERVED = 0.5;
const MAX_ERROR_RATE_RISE = 0.2;

/** What stable served just before the mirror was added. */
export interface PreMirrorBaseline {
  perSecond: number;
  errorRate: number;
}

/**
 * Describes how stable's traffic has collapsed or begun to fail since the baseline, or returns undefined if it has not.
 */
export function outageSince(
  before: PreMirrorBaseline,
  { stable, seconds }: { stable: Sample; seconds: number },
): string | undefined {
  const expected = before.perSecond * seconds;
  const cause = 'the route may have broken when the mirror was added';
  if (expected >= MIN_REQUESTS && stable.requests < MIN_SHARE_SERVED * expected - 2 * Math.sqrt(expected)) {
    return `${cause}: stable served ${formatCount(stable.requests)} requests where it had been serving ${formatCount(expected)}`;
  }
  return stable.requests >= MIN_REQUESTS && errorRate(stable) > before.errorRate + MAX_ERROR_RATE_RISE
    ? `${cause}: stable's error rate went from ${formatShare(before.errorRate)} to ${formatShare(errorRate(stable))}`
    : undefined;
}
