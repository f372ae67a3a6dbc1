// The gate on wrong answers.
import { formatCount, formatShare } from '../../common/format.js';
import { type Finding, rounded } from '../gate/findings.js';
import { type Ruling, SUSPECT_AT } from '../gate/judge.js';
import type { Limits } from '../gate/limits.js';
import { testRate } from './binomial.js';
import type { FieldSummary, ShadowSummary, StepCounts } from './summary.js';

const NAMED = 3;

export const replies = (count: number): string => `${formatCount(count)} ${count === 1 ? 'reply' : 'replies'}`;

function named({ fields }: ShadowSummary, wanted: FieldSummary['verdict']): string {
  const names = fields.filter(({ verdict }) => verdict === wanted).map(({ route, path }) => `${path} in ${route}`);
  return `${names.slice(0, NAMED).join(', ')}${names.length > NAMED ? ' and more' : ''}`;
}

const byReason = (counts: Record<string, number>): string =>
  Object.entries(counts)
    .sort(([, a], [, b]) => b - a)
    .map(([reason, count]) => `${formatCount(count)} ${reason}`)
    .join(', ');

function whatIsMissing({ compared, undecided }: StepCounts, summary: ShadowSummary): string {
  const basis = `insufficient evidence on mismatches after ${replies(compared)}`;
  if (undecided > 0) return `${basis}: it is not yet known whether this is noise: ${named(summary, 'undecided')}`;
  const left = [
    byReason(summary.skipped) && `not copied: ${byReason(summary.skipped)}`,
    byReason(summary.uncompared) && `not compared: ${byReason(summary.uncompared)}`,
  ].filter(Boolean);
  return left.length > 0 ? `${basis} (${left.join('; ')})` : basis;
}

/** `maxMismatch` is in percent, and `steps` is the number of shadow steps. */
export function judgeMismatches(
  { step, summary }: { step: StepCounts; summary: ShadowSummary },
  maxMismatch: number,
  limits: Limits,
  steps: number,
): { ruling: Ruling; finding: Finding } {
  const { compared, mismatched, undecided, lopsided } = step;
  // A reply that only the candidate put beyond comparison is not known to be wrong, and may not count as right.
  // Doubts hold up only the last step: the next has more traffic to settle them with, and exposes no user.
  const counts = { bad: mismatched, doubtful: limits.decisive ? undecided + lopsided : 0, of: compared + lopsided };
  const { harm, safety } = testRate(counts, maxMismatch / 100, limits, steps);
  const [rate, limit] = [formatShare(mismatched / (counts.of || 1)), formatShare(maxMismatch / 100)];
  const figures = `mismatch rate is ${rate} (${formatCount(mismatched)} of ${replies(counts.of)}); the limit is ${limit}`;
  const wrong = mismatched > 0 ? `${figures}; they differ at ${named(summary, 'mismatch')}` : figures;

  const state =
    harm >= limits.failAt
      ? 'failed'
      : mismatched > 0 && harm >= SUSPECT_AT
        ? 'suspect'
        : safety >= 1
          ? 'safe'
          : 'undecided';
  const rulings: Record<typeof state, Ruling> = {
    failed: { verdict: 'fail', reason: wrong, undecided: false },
    suspect: { verdict: 'wait', reason: `possible harm: ${wrong}`, undecided: true },
    undecided: { verdict: 'wait', reason: whatIsMissing(step, summary), undecided: true },
    safe: {
      verdict: 'pass',
      reason: undecided > 0 ? `${wrong}; ${replies(undecided)} undecided` : wrong,
      undecided: false,
    },
  };
  const finding = {
    metric: 'mismatch rate',
    candidate: rate,
    stable: '',
    limit,
    state,
    harm: mismatched > 0 ? rounded(harm) : 0,
    safety: rounded(safety),
  } as const;
  return { ruling: rulings[state], finding };
}
