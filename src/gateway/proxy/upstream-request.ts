// The two ends of a request's way through the gateway. Between them stand its cache, its fallback and its policies.
import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Upload } from '../downstream/upload.js';
import type { Head } from '../http-client/headers.js';
import type { WireError } from '../http-client/transfer.js';
import type { InjectedFault } from '../routing/fault-injection.js';

/** Why there is no reply from an upstream, or no whole one. */
export interface Failure {
  kind: WireError['kind'] | 'timeout' | 'injected' | 'breaker' | 'bulkhead' | 'declined' | 'left';
  status: number;
  text: string;
  retryAfterMs?: number;
}

/** 499 is how nginx logs it. It is not an error of the upstream. */
export const LEFT: Failure = { kind: 'left', status: 499, text: '' };
export const TIMED_OUT: Failure = { kind: 'timeout', status: 504, text: 'The upstream gave no answer in time.' };

export const declined = (status: number, text: string, retryAfterMs?: number): Failure => ({
  kind: 'declined',
  status,
  text,
  retryAfterMs,
});

/** Where a reply goes. It gets `start`, any data and then `end`; or at any point `fail`. */
export interface Sink {
  /** False declines the reply, and then nothing more is heard of it. */
  start(head: Head): boolean;
  /** False asks for a pause, until the errand's flow is resumed. */
  data(chunk: Buffer, last: boolean): boolean;
  end(trailers?: string[]): void;
  fail(failure: Failure): void;
}

export interface Flow {
  resume(): void;
  cancel(): void;
}

/** A request, as it is sent on. */
export interface Errand {
  readonly request: IncomingMessage;
  readonly method: string;
  /** With its query. */
  readonly target: string;
  readonly path: string;
  readonly upload: Upload | undefined;
  readonly websocket: boolean;
  /** Whether it is safe to send twice. */
  readonly repeatable: boolean;
  /** By when its reply must start, on the clock of `performance.now`. */
  readonly deadlineAt: number;
  /** Whether its client has set that sooner than the route would. */
  readonly hurried?: boolean;
  /** What is fetching its reply now. */
  flow: Flow | undefined;
  /** Whether an upstream may have acted on it. */
  sent: boolean;
  /** The drill's fault that made an attempt fail. */
  fault: InjectedFault | undefined;
  interim?(head: Head): void;
  tunnel?(head: Head, socket: Socket): void;
}

export const canResend = ({ sent, repeatable, upload }: Errand): boolean =>
  (!sent || repeatable) && (!upload || upload.replayable);
