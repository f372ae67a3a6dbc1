import type { TimeoutOptions } from '../common/timeout.js';

/** Returns options for `withTimeout` whose error names what did not answer. */
export const noAnswerFrom = (who: string, ms: number): TimeoutOptions => ({
  error: () => new Error(`${who} gave no answer in ${ms} ms`),
});
