import { AsyncResource } from 'node:async_hooks';
import type { Dispatcher } from 'undici';
import { BudgetSpentError, currentBudget } from './budget.js';
import { DEADLINE_HEADER, isSpent, readDeadline, writeDeadline } from './header.js';

export interface BudgetInterceptorOptions {
  /** The header to write. Defaults to `x-request-timeout-ms`. `grpc-timeout` is written in gRPC's own format. */
  header?: string;
  /** The time that is kept back from each call, for handling its reply or its failure. */
  reserveMs?: number;
}

type Value = string | string[] | undefined;

/** Lists the headers, in whichever of undici's forms they were given. */
function entriesOf(headers: Dispatcher.DispatchOptions['headers']): [string, Value][] {
  if (!headers) return [];
  if (Array.isArray(headers) && !Array.isArray(headers[0])) {
    return headers.flatMap((name, i): [string, Value][] => (i % 2 ? [] : [[name as string, headers[i + 1] as string]]));
  }
  return Symbol.iterator in headers ? [...(headers as Iterable<[string, Value]>)] : Object.entries(headers);
}

/** Returns the headers as an object, which is the one form that every other interceptor reads. */
function headersFrom(entries: [string, Value][]): Record<string, string | string[]> {
  const headers: Record<string, string | string[]> = {};
  for (const [name, value] of entries) {
    if (value !== undefined) headers[name] = Object.hasOwn(headers, name) ? [headers[name] ?? [], value].flat() : value;
  }
  return headers;
}

const EVENTS = [
  'onRequestStart',
  'onRequestUpgrade',
  'onResponseStart',
  'onResponseData',
  'onResponseEnd',
  'onResponseError',
] as const;

/**
 * Binds a handler's callbacks to the current async scope. A keep-alive connection otherwise calls back in the scope of
 * the request that opened it, so a retry would use that request's deadline budget.
 */
function inOwnScope(handler: Dispatcher.DispatchHandler): Dispatcher.DispatchHandler {
  const scope = new AsyncResource('SlipwayBudget');
  const relay =
    (event: (typeof EVENTS)[number]) =>
    (...args: unknown[]): unknown =>
      handler[event] && scope.runInAsyncScope(handler[event] as (...all: unknown[]) => unknown, handler, ...args);
  return Object.fromEntries(EVENTS.map((event) => [event, relay(event)]));
}

/** Passes everything on to `handler`, and fails it when the time is up, even if no connection has been made by then. */
function withDeadline(handler: Dispatcher.DispatchHandler, ms: number): Dispatcher.DispatchHandler {
  let controller: Dispatcher.DispatchController | undefined;
  let failed = false;
  const timer = setTimeout(() => {
    if (controller) return controller.abort(new BudgetSpentError());
    failed = true;
    handler.onResponseError?.(undefined as never, new BudgetSpentError());
  }, ms);
  return {
    onRequestStart(started, context) {
      controller = started;
      if (failed) started.abort(new BudgetSpentError());
      else handler.onRequestStart?.(started, context);
    },
    onRequestUpgrade(...args) {
      clearTimeout(timer);
      handler.onRequestUpgrade?.(...args);
    },
    onResponseStart: (...args) => handler.onResponseStart?.(...args),
    onResponseData: (...args) => handler.onResponseData?.(...args),
    onResponseEnd(...args) {
      clearTimeout(timer);
      handler.onResponseEnd?.(...args);
    },
    onResponseError(...args) {
      clearTimeout(timer);
      if (!failed) handler.onResponseError?.(...args);
    },
  };
}

/**
 * Returns an interceptor for undici's `compose`. Under a deadline budget, each call carries the time left in a header,
 * and is aborted when that runs out. A call is not sent at all if no time is left.
 */
export function budgetInterceptor({
  header = DEADLINE_HEADER,
  reserveMs = 0,
}: BudgetInterceptorOptions = {}): Dispatcher.DispatcherComposeInterceptor {
  const key = header.toLowerCase();
  return (dispatch) => (options, given) => {
    const budget = currentBudget();
    const handler = inOwnScope(given);
    if (!budget) return dispatch(options, handler);
    const entries = entriesOf(options.headers);
    const own = entries.flatMap(([name, value]) =>
      name.toLowerCase() === key ? (readDeadline(key, value) ?? []) : [],
    );
    const ms = Math.min(budget.remainingMs - reserveMs, ...own);
    if (isSpent(ms)) {
      handler.onResponseError?.(undefined as never, new BudgetSpentError());
      return true;
    }
    const headers = headersFrom([
      ...entries.filter(([name]) => name.toLowerCase() !== key),
      [key, writeDeadline(key, ms)],
    ]);
    return dispatch({ ...options, headers }, withDeadline(handler, ms));
  };
}
