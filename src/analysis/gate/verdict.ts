// What any check of a step can say, and how several such results become one.

export type Verdict = 'pass' | 'fail' | 'wait';

export interface GateResult {
  verdict: Verdict;
  reason: string;
  /** Whether a wait is for evidence, and not just for the warm-up or the hold to end. */
  undecided: boolean;
  /** Set for a failure that rests only on differences between replies, which a person may accept. */
  onlyDifferences?: true;
}

export const pass = (reason: string): GateResult => ({ verdict: 'pass', reason, undecided: false });
export const fail = (reason: string): GateResult => ({ verdict: 'fail', reason, undecided: false });
export const waitForEvidence = (reason: string): GateResult => ({ verdict: 'wait', reason, undecided: true });

/** Returns a wait that ends by itself, such as that for the warm-up or the hold. */
export const waitForTime = (reason: string): GateResult => ({ verdict: 'wait', reason, undecided: false });

/**
 * Combines results into one. Any failure fails, and a pass needs them all. A wait for evidence is reported ahead of a
 * wait for time. An undefined result is a check with no objection.
 */
export function combineResults(first: GateResult, ...others: (GateResult | undefined)[]): GateResult {
  const all = [first, ...others.filter((result) => result !== undefined)];
  const failures = all.filter(({ verdict }) => verdict === 'fail');
  // A failure that can be accepted must not hide one that cannot.
  const failed = failures.find(({ onlyDifferences }) => !onlyDifferences) ?? failures[0];
  if (failed) return failed;
  const undecided = all.filter((result) => result.undecided);
  // Each thing that is missing is named, so that slow evidence does not hide a query that will never give any.
  if (undecided[0]) return { ...undecided[0], reason: undecided.map(({ reason }) => reason).join('; ') };
  return all.find(({ verdict }) => verdict === 'wait') ?? first;
}
