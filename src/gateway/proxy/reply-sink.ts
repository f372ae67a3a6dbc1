import type { ReplyHead } from '../http-client/reply-head.js';
import type { TransportError } from '../http-client/transfer.js';

/** Why a request got no reply from an upstream, or no complete one. `status` and `text` are what the client is told. */
export interface Failure {
  /** `injected` is a drill's error, and `local` is a refusal by the gateway itself, such as a 404 or a 429. */
  kind: TransportError['kind'] | 'timeout' | 'injected' | 'breaker' | 'bulkhead' | 'local' | 'client-closed';
  status: number;
  text: string;
  retryAfterMs?: number;
}

/** The client closed its connection first. nginx logs that as 499 too, and it is not an error of the upstream. */
export const CLIENT_CLOSED: Failure = { kind: 'client-closed', status: 499, text: '' };
export const TIMED_OUT: Failure = { kind: 'timeout', status: 504, text: 'The upstream gave no answer in time.' };

export const localError = (status: number, text: string, retryAfterMs?: number): Failure => ({
  kind: 'local',
  status,
  text,
  retryAfterMs,
});

/** Receives a reply as it streams in: `start`, any `data` and then `end`; or, at any point, `fail`. */
export interface ReplySink {
  /** Returns false to decline the reply, as a retry or a fallback does. The sink then hears no more of that reply. */
  start(head: ReplyHead): boolean;
  /** Returns false to pause the reply, until the request's `flow` is resumed. */
  data(chunk: Buffer, last: boolean): boolean;
  end(trailers?: string[]): void;
  fail(failure: Failure): void;
}
