import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { Limits } from '../../spec/gateway/connections.js';
import { SAFE_METHODS } from '../../spec/service/mirror.js';
import { type Indexed, IndexedSet } from '../indexed-set.js';
import { Counter } from '../metrics/counter.js';
import type { ConnectionAffinity } from '../proxy/connection-affinity.js';
import { type AddressTest, unmapIpv4 } from './addresses.js';

const CLIENT_CONNECTION = Symbol('client connection');
type TrackedSocket = Socket & { [CLIENT_CONNECTION]: ClientConnection; _handle?: { writeQueueSize?: number } | null };

/** A request on a client's connection that has not yet been answered in full. */
export interface OpenRequest extends Indexed {
  readonly method: string;
  onClientClosed(): void;
}

/** The part of a connection that only HTTP/2 has. */
export interface Multiplexer {
  /** A stream stays open until its reply has been delivered, which is later than its request counts as finished. */
  readonly openStreams: number;
  /** Tells the client to open no more streams, and closes the connection once the present ones have ended. */
  goAway(): void;
  closeTimedOut(limits: Limits, now: number): void;
}

const LIMITS = [
  'connections',
  'headerSize',
  'bodySize',
  'headerTimeout',
  'bodyTimeout',
  'sendTimeout',
  'pipelining',
  'resets',
] as const;

/** One connection from a client, with the requests that are open on it. */
export class ClientConnection {
  readonly address: string;
  readonly scheme: string;
  /** These are tracked here because Node does not tell a pipelined reply that is still queued about a close. */
  readonly openRequests = new IndexedSet<OpenRequest>();
  /** Whether the client's own forwarding headers, such as X-Forwarded-For, are passed on. */
  trusted = true;
  /** Whether the connection has become a WebSocket tunnel. */
  tunnelled = false;
  /** Set once the client has begun to sign in this connection, with Negotiate or NTLM. */
  affinity: ConnectionAffinity | undefined;
  /** Set if the connection is HTTP/2. */
  multiplexer: Multiplexer | undefined;
  setIndex = -1;
  /** The bytes received and delivered as of the last sweep, and when each count last advanced. */
  readonly progress = { received: 0, delivered: 0, receivedAt: performance.now(), deliveredAt: performance.now() };
  readonly #deferred: (() => void)[] = [];

  constructor(readonly socket: Socket) {
    this.address = unmapIpv4(socket.remoteAddress ?? 'unknown');
    this.scheme = (socket as TLSSocket).encrypted ? 'https' : 'http';
  }

  /** Whether the connection has no request open and nothing left to send. */
  get isIdle(): boolean {
    if (this.multiplexer) return this.multiplexer.openStreams === 0;
    return this.openRequests.size === 0 && !this.tunnelled && this.socket.writableLength === 0;
  }

  /**
   * Whether the newest request must wait for those before it. Pipelined requests overlap only if none is a write, and
   * they need not share one connection to the upstream.
   */
  mustDeferNewest(): boolean {
    if (this.openRequests.size <= 1) return false;
    if (this.#deferred.length > 0 || this.affinity) return true;
    return this.openRequests.list().some(({ method }) => !SAFE_METHODS.includes(method));
  }

  /** Calls `start` once every earlier request on the connection has finished. */
  defer(start: () => void): void {
    this.#deferred.push(start);
  }

  onRequestFinished(request: OpenRequest): void {
    this.openRequests.delete(request);
    if (this.#deferred.length > 0 && this.#deferred.length === this.openRequests.size)
      queueMicrotask(this.#deferred.shift() as () => void);
  }
}

export const clientConnectionOf = (socket: Socket): ClientConnection => (socket as TrackedSocket)[CLIENT_CONNECTION];

/**
 * Tracks every client connection of a process, and closes those that idle or stop reading. One periodic sweep over all
 * of them costs less than a timer for each request.
 */
export class ClientConnections {
  readonly limitsExceeded = new Counter(LIMITS);
  readonly #all = new IndexedSet<ClientConnection>();
  #isTrustedProxy: AddressTest | undefined;
  #sweep: NodeJS.Timeout | undefined;

  get size(): number {
    return this.#all.size;
  }

  configure(limits: Limits, isTrustedProxy: AddressTest | undefined): void {
    this.#isTrustedProxy = isTrustedProxy;
    for (const client of this.#all.list()) this.#updateTrust(client);
    clearInterval(this.#sweep);
    const intervalMs = Math.min(1000, limits.idleTimeout / 4, limits.sendTimeout / 4);
    this.#sweep = setInterval(() => this.#closeTimedOut(limits), intervalMs).unref();
  }

  add(socket: Socket): void {
    const client = new ClientConnection(socket);
    (socket as TrackedSocket)[CLIENT_CONNECTION] = client;
    this.#updateTrust(client);
    this.#all.add(client);
    socket.once('close', () => {
      this.#all.delete(client);
      for (const request of client.openRequests.list()) request.onClientClosed();
      client.affinity?.close();
    });
  }

  /**
   * Returns a function that closes the connections which have been idle since it last ran. Node's
   * `closeIdleConnections` would cut off a reply that is still being sent.
   */
  idleCloser(): () => void {
    const countBytesRead = (): Map<ClientConnection, number> =>
      new Map(this.#all.list().map((client) => [client, client.socket.bytesRead]));
    let before = countBytesRead();
    return () => {
      for (const [{ socket, isIdle, multiplexer }, bytes] of before)
        if (isIdle && socket.bytesRead === bytes && !multiplexer) socket.destroy();
      before = countBytesRead();
    };
  }

  goAway(): void {
    for (const { multiplexer } of this.#all.list()) multiplexer?.goAway();
  }

  close(): void {
    clearInterval(this.#sweep);
  }

  #updateTrust(client: ClientConnection): void {
    client.trusted = this.#isTrustedProxy?.(client.address) ?? true;
  }

  #closeTimedOut(limits: Limits): void {
    const { idleTimeout, sendTimeout } = limits;
    const now = performance.now();
    for (const { socket, progress, isIdle, multiplexer } of this.#all.list()) {
      multiplexer?.closeTimedOut(limits, now);
      const { bytesRead, bytesWritten, writableLength, _handle } = socket as TrackedSocket;
      // `writableLength` changes only when a whole write completes. The handle's queue shows progress within one.
      const delivered = bytesWritten - writableLength - (_handle?.writeQueueSize ?? 0);
      if (writableLength === 0 || delivered !== progress.delivered) {
        progress.delivered = delivered;
        progress.deliveredAt = now;
      }
      if (!isIdle || bytesRead !== progress.received) {
        progress.received = bytesRead;
        progress.receivedAt = now;
      }
      if (now - progress.deliveredAt > sendTimeout) {
        this.limitsExceeded.add('sendTimeout');
        socket.destroy();
      } else if (now - progress.receivedAt > idleTimeout) {
        // A client of HTTP/2 is told first, and is cut off only if it is still there after as long again.
        if (multiplexer && now - progress.receivedAt < 2 * idleTimeout) multiplexer.goAway();
        else socket.destroy();
      }
    }
  }
}
