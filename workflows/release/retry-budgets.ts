// How long a release retries an activity that fails. Writes to the router use `routerRetryBudgetMs` instead.

/** For preflight. It is long enough for the guard of a release that was just terminated to release the route. */
export const PREFLIGHT_RETRY_BUDGET_MS = 4000;

/** For what is read in every window. It is short, since the next window tries again. */
export const WINDOW_RETRY_BUDGET_MS = 1000;
