// What a step has been waiting for. A step that times out gives the reason that lasted longest, and not merely its last.

/** One kind of reason: its latest wording, and how long the step has waited for it. */
export interface Wait {
  reason: string;
  ms: number;
}

const MAX_KINDS = 8;

/** Reasons of one kind differ in their figures, and in how they end. */
const kindOf = (reason: string): string => reason.replace(/\d[\d.,]*/g, '').slice(0, 24);

/** The longest wait comes first. */
export function withWait(waits: Wait[] = [], reason: string, ms: number): Wait[] {
  const same = waits.find((wait) => kindOf(wait.reason) === kindOf(reason));
  return [{ reason, ms: ms + (same?.ms ?? 0) }, ...waits.filter((wait) => wait !== same)]
    .sort((a, b) => b.ms - a.ms)
    .slice(0, MAX_KINDS);
}

export const longestWait = (waits: Wait[] = []): string | undefined => waits[0]?.reason;

/** What a step's timeout starts from. */
export const NO_WAITS = { undecidedMs: 0, waits: undefined };
