import type { Dialer } from './dialer.js';
import { Http2Connection } from './http2-connection.js';

const SWEEP_MS = 1000;
const IDLE_MS = 30_000;
/** Connections are retired at this age, so that even a busy one follows a change of DNS in the end. */
const MAX_AGE_MS = 5 * 60_000;

/** The HTTP/2 connections to one origin. It opens another only when the present ones have no stream to spare. */
export class Http2Pool {
  #connections: Http2Connection[] = [];
  /** How many streams the upstream allowed when it last said. Most servers allow at least this first guess. */
  #maxStreams = 100;
  #sweep: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(public dialer: Dialer) {}

  /** Reserves a stream on a connection, which may not be ready yet. With `isSingleUse`, nobody else gets that one. */
  acquire(mustBeNew: boolean, isSingleUse: boolean): Http2Connection {
    const connection = (mustBeNew ? undefined : this.#connections.find(({ hasRoom }) => hasRoom)) ?? this.#open();
    connection.users++;
    if (isSingleUse || this.#closed) connection.retire();
    return connection;
  }

  retireAll(): void {
    for (const connection of this.#connections) connection.retire();
  }

  close(): void {
    this.#closed = true;
    this.retireAll();
  }

  destroy(error: Error): void {
    this.#closed = true;
    for (const connection of this.#connections) connection.destroy(error);
  }

  #open(): Http2Connection {
    this.#maxStreams = this.#connections.findLast(({ isReady }) => isReady)?.maxStreams ?? this.#maxStreams;
    const connection = new Http2Connection(this.dialer, this.#maxStreams, this.#onClosed);
    this.#connections.push(connection);
    this.#sweep ??= setInterval(() => this.#retireExpired(), SWEEP_MS).unref();
    return connection;
  }

  #retireExpired(): void {
    const now = performance.now();
    for (const connection of this.#connections) {
      const isIdle = connection.users === 0 && now - connection.idleSince > IDLE_MS;
      if (isIdle || now - connection.openedAt > MAX_AGE_MS) connection.retire();
    }
  }

  readonly #onClosed = (closed: Http2Connection): void => {
    this.#connections = this.#connections.filter((connection) => connection !== closed);
    if (this.#connections.length > 0) return;
    clearInterval(this.#sweep);
    this.#sweep = undefined;
  };
}
