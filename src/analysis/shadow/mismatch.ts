// Judges a shadow step by the share of the candidate's replies that are wrong. Start reading the shadow's analysis
// here.
//
// The gateway compares each copy's reply with stable's, and groups the differences by field (fields.ts). It counts them
// by route (templates.ts, difference-tracker.ts), and asks stable again to tell a noisy field from a wrong one
// (noise.ts). For each window, an activity adds up the counts of all replicas (summary.ts), and calls
// `judgeMismatches`:
//
//   - The step fails once the e-value for a mismatch rate above the limit reaches `failAt` (binomial.ts).
//   - It also fails once one endpoint is shown to be wrong in most of its replies (wrong-endpoints.ts).
//   - It passes once the e-value for a rate below the limit reaches `passAt`.
//   - Otherwise it waits.
//
// The copies' errors and latency go through the same gate as a canary's, and records.ts judges a shadow of a stream.

import { formatCount, formatShare } from '../../common/format.js';
import { type CheckOutcome, type Finding, roundEvidence } from '../gate/explain/findings.js';
import { type Limits, SUSPECT_AT } from '../gate/limits.js';
import { fail, type GateResult, pass, waitForEvidence } from '../gate/verdict.js';
import { testRate } from './binomial.js';
import { TOO_MANY_FIELDS } from './fields.js';
import type { FieldSummary, ShadowSummary, StepCounts } from './summary.js';
import { findWrongEndpoints, type JudgedField } from './wrong-endpoints.js';

const MAX_NAMED = 3;

/** Judges the step so far. `maxMismatch` is in percent, and `steps` is the number of shadow steps. */
export function judgeMismatches(
  { step, summary }: { step: StepCounts; summary: ShadowSummary },
  maxMismatch: number,
  limits: Limits,
  steps: number,
): CheckOutcome {
  const { compared, mismatched, undecided, lopsided } = step;
  // A reply that was too large or complex only on the candidate is not known to be wrong, and may not count as right.
  // Such replies, and undecided ones, hold up only the last step: the next has more traffic, and exposes no user.
  const counts = { bad: mismatched, possiblyBad: limits.decisive ? undecided + lopsided : 0, of: compared + lopsided };
  const { harm, safety } = testRate(counts, maxMismatch / 100, limits, steps);

  const { wrong, suspect } = findWrongEndpoints(step.fields, summary.compared, maxMismatch / 100, limits);

  const shareOf = (count: number): string => formatShare(Math.min(1, count / (counts.of || 1)));
  // Undecided replies may be wrong, so the rate is not given as zero while there are any.
  const rate = mismatched === 0 && undecided > 0 ? `at most ${shareOf(undecided)}` : shareOf(mismatched);
  const limit = formatShare(maxMismatch / 100);
  const figures = `mismatch rate is ${rate} (${formatCount(mismatched)} of ${countReplies(counts.of)}); the limit is ${limit}`;
  const reason = mismatched > 0 ? `${figures}; they differ at ${listFields(summary, 'mismatch')}` : figures;
  const outcome = (state: Finding['state'], result: GateResult): CheckOutcome => ({
    result,
    finding: {
      metric: 'mismatch rate',
      candidate: rate,
      stable: '',
      limit,
      state,
      harm: mismatched > 0 ? roundEvidence(harm) : 0,
      safety: roundEvidence(safety),
    },
  });

  if (harm >= limits.failAt) return outcome('failed', fail(reason));
  if (wrong.length > 0) return outcome('failed', fail(describeEndpoints(wrong)));
  if (mismatched > 0 && harm >= SUSPECT_AT) return outcome('suspect', waitForEvidence(`possible harm: ${reason}`));
  if (safety >= 1 && limits.decisive && suspect.length > 0) {
    return outcome('suspect', waitForEvidence(`possible harm: ${describeEndpoints(suspect)}`));
  }
  if (safety >= 1) {
    return outcome('safe', pass(undecided > 0 ? `${reason}; ${countReplies(undecided)} undecided` : reason));
  }
  return outcome('undecided', waitForEvidence(missingEvidenceReason(step, summary)));
}

const countReplies = (count: number): string => `${formatCount(count)} ${count === 1 ? 'reply' : 'replies'}`;

/** Describes the first few endpoints, each by the first of its fields. */
function describeEndpoints(fields: JudgedField[]): string {
  const byRoute = new Map<string, string>();
  for (const { group, path, count, repeats, varied } of fields) {
    const stable =
      repeats > 0
        ? `, and stable agreed with itself in ${formatCount(repeats - varied)} of ${formatCount(repeats)}`
        : '';
    const text = `${group.route} differs at ${path} in ${formatCount(count)} of its ${countReplies(group.compared)}${stable}`;
    if (!byRoute.has(group.route)) byRoute.set(group.route, text);
  }
  const more = byRoute.size > MAX_NAMED ? `; and ${formatCount(byRoute.size - MAX_NAMED)} more` : '';
  return [...byRoute.values()].slice(0, MAX_NAMED).join('; ') + more;
}

function listFields({ fields }: ShadowSummary, wanted: FieldSummary['verdict']): string {
  const names = fields.filter(({ verdict }) => verdict === wanted).map(({ route, path }) => `${path} in ${route}`);
  return `${names.slice(0, MAX_NAMED).join(', ')}${names.length > MAX_NAMED ? ' and more' : ''}`;
}

const listByReason = (counts: Record<string, number>): string =>
  Object.entries(counts)
    .sort(([, a], [, b]) => b - a)
    .map(([reason, count]) => `${formatCount(count)} ${reason}`)
    .join(', ');

function missingEvidenceReason({ compared, undecided }: StepCounts, summary: ShadowSummary): string {
  const basis = `insufficient evidence on mismatches after ${countReplies(compared)}`;
  const overflowing = summary.fields.find(({ path }) => path === TOO_MANY_FIELDS);
  if (undecided > 0 && overflowing) {
    return `${basis}: the replies of ${overflowing.route} differ in too many places to tell apart; put the noisy ones in ignore`;
  }
  if (undecided > 0) {
    const fields = listFields(summary, 'undecided') || 'a difference among many noisy ones';
    return `${basis}: it is not yet known whether this is noise: ${fields}`;
  }
  const notCopied = listByReason(summary.skipped);
  const notCompared = listByReason(summary.uncompared);
  const causes = [notCopied && `not copied: ${notCopied}`, notCompared && `not compared: ${notCompared}`].filter(
    Boolean,
  );
  return causes.length > 0 ? `${basis} (${causes.join('; ')})` : basis;
}
