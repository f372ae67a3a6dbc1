import { AsyncLocalStorage } from 'node:async_hooks';
import { DEADLINE_HEADER, isSpent, MAX_DEADLINE_MS, readDeadline } from './header.js';

/** The time for a request has run out. */
export class BudgetSpentError extends Error {
  override readonly name = 'BudgetSpentError';
  readonly code = 'SLIPWAY_BUDGET_SPENT';

  constructor() {
    super('the latency budget of this request is spent');
  }
}

/** A request's deadline budget, which is the time that it has left. A change of the system clock does not affect it. */
export class Budget {
  readonly #endsAt: number;
  #signal: AbortSignal | undefined;

  constructor(ms: number) {
    if (typeof ms !== 'number' || Number.isNaN(ms))
      throw new RangeError(`a budget must be a number of milliseconds, not ${ms}`);
    this.#endsAt = performance.now() + Math.min(ms, MAX_DEADLINE_MS);
  }

  get remainingMs(): number {
    return Math.max(0, this.#endsAt - performance.now());
  }

  get spent(): boolean {
    return isSpent(this.remainingMs);
  }

  /** A signal that aborts when the time is up, for work that takes one, such as a query. */
  get signal(): AbortSignal {
    this.#signal ??= this.spent
      ? AbortSignal.abort(new BudgetSpentError())
      : AbortSignal.timeout(Math.ceil(this.remainingMs));
    return this.#signal;
  }
}

export interface BudgetOptions {
  /** The longest that the work may take. */
  limitMs: number;
  /** The incoming request's headers. If they give less time than `limitMs`, the budget is that time. */
  headers?: Record<string, string | string[] | undefined> | { get(name: string): string | null };
  /** The header that carries the time left. Defaults to `x-request-timeout-ms`. */
  header?: string;
}

const scope = new AsyncLocalStorage<Budget>();

/** Returns the deadline budget of the request that is being served, if it has one. */
export const currentBudget = (): Budget | undefined => scope.getStore();

/** Runs work, and all that it starts, under a deadline budget. A nested budget cannot outlast the one around it. */
export function withBudget<T>(options: number | BudgetOptions, work: (budget: Budget) => T): T {
  const { limitMs, headers, header = DEADLINE_HEADER } = typeof options === 'number' ? { limitMs: options } : options;
  const key = header.toLowerCase();
  const value =
    typeof headers?.get === 'function' ? headers.get(key) : (headers as Record<string, string> | undefined)?.[key];
  const budget = new Budget(
    Math.min(limitMs, readDeadline(key, value) ?? Infinity, currentBudget()?.remainingMs ?? Infinity),
  );
  return scope.run(budget, work, budget);
}
