// What a caller of the HTTP client gives and gets, in either protocol.
import type { Socket } from 'node:net';
import type { ReplyHead } from './reply-head.js';
import type { ReplyListener } from './reply-reader.js';

/** A request to send. Every header name and value must already be valid HTTP, as they are written unchecked. */
export interface OutgoingRequest {
  method: string;
  target: string;
  headers: readonly string[];
  /** With `streamed`, the caller writes the body to the transfer after `onWritable`. */
  body?: Buffer | 'streamed';
  websocket?: boolean;
  /** Sends the request on a new connection. */
  newConnection?: boolean;
  /** Closes the connection after the reply. */
  closeAfter?: boolean;
}

export interface TransportError {
  /**
   * With `refused` and `no-connection` (a connect timeout), nothing was sent. `stale` means that a reused connection
   * closed before any byte of a reply, as when the upstream had just timed it out. `reset` is a close at any other
   * time, `cancelled` is an HTTP/2 stream that the upstream cancelled, and `invalid` is a reply that is not HTTP.
   */
  kind: 'refused' | 'no-connection' | 'stale' | 'reset' | 'cancelled' | 'invalid';
  cause: string;
}

/** Receives a transfer's events: none before `send` has returned, and none after an end, error, upgrade or abort. */
export interface TransferListener extends ReplyListener {
  /** Called when a streamed body may be written: at the start, and again after a `write` that returned false. */
  onWritable?(): void;
  onEnd(trailers: string[] | undefined): void;
  onError(error: TransportError): void;
  onUpgrade?(head: ReplyHead, socket: Socket): void;
}

/** One request on its way to an upstream, and its reply on the way back. */
export interface Transfer {
  /** Whether the upstream may have acted on any of the request. */
  readonly sent: boolean;
  /** Writes a chunk of a streamed body. Returns false if the next chunk should wait for `onWritable`. */
  write(chunk: Buffer): boolean;
  finish(trailers: readonly string[]): void;
  pause(): void;
  resume(): void;
  abort(): void;
}
