// How long an activity is tried again. Temporal counts attempts, and the activity itself counts the time that they took.

export const FIRST_RETRY_MS = 500;
export const RETRY_MS = 2000;

/** The attempts that fit into this time if each fails at once. */
export const attemptsFor = (patienceMs: number): number =>
  patienceMs === 0 ? 1 : 2 + Math.ceil(patienceMs / RETRY_MS);

export const patienceOf = (attempts: number): number => (attempts - 2) * RETRY_MS;

/** Longer than the calls that any one activity makes in a row, each of which has a timeout of its own. */
export const SLACK_MS = 40_000;
