import { AsyncResource } from 'node:async_hooks';
import type { Dispatcher } from 'undici';
import { BudgetSpentError, currentBudget } from './budget.js';
import { DEADLINE_HEADER, isSpent, readDeadline, writeDeadline } from './header.js';

export interface BudgetInterceptorOptions {
  /** Defaults to `x-request-timeout-ms`. `grpc-timeout` is written in gRPC's own way. */
  header?: string;
  /** Kept back from each call, to handle its reply or its failure. */
  reserveMs?: number;
}

type Value = string | string[] | undefined;

function entriesOf(headers: Dispatcher.DispatchOptions['headers']): [string, Value][] {
  if (!headers) return [];
  if (Array.isArray(headers) && !Array.isArray(headers[0])) {
    return headers.flatMap((name, i): [string, Value][] => (i % 2 ? [] : [[name as string, headers[i + 1] as string]]));
  }
  return Symbol.iterator in headers ? [...(headers as Iterable<[string, Value]>)] : Object.entries(headers);
}

/** An object, which is the one form that every other interceptor reads. */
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

/** A kept connection calls back in the scope of whichever request opened it, and a retry would take that one's budget. */
function inOwnScope(handler: Dispatcher.DispatchHandler): Dispatcher.DispatchHandler {
  const scope = new AsyncResource('SlipwayBudget');
  const relay =
    (event: (typeof EVENTS)[number]) =>
    (...args: unknown[]): unknown =>
      handler[event] && scope.runInAsyncScope(handler[event] as (...all: unknown[]) => unknown, handler, ...args);
  return Object.fromEntries(EVENTS.map((event) => [event, relay(event)]));
}

/** Passes everything on to `handler`, and fails it when the time is up, even if no connection has been made by then. */
function limited(handler: Dispatcher.DispatchHandler, ms: number): Dispatcher.DispatchHandler {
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

/** For undici's `compose`. Under a budget, each call carries the time left, ends when that does, and is not sent if none is. */
export function budgetInterceptor({
  header = DEADLINE_HEADER,
  reserveMs = 0,
}: BudgetInterceptorOptions = {}): Dispatcher.DispatcherComposeInterceptor {
  const key = header.toLowerCase();
  return (dispatch) => (options, given) => {
    const [budget, handler] = [currentBudget(), inOwnScope(given)];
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
    return dispatch({ ...options, headers }, limited(handler, ms));
  };
}
