import { IndexedSet } from '../indexed-set.js';
import { Connection } from './connection.js';
import { Dialer, type TlsClientOptions } from './dialer.js';
import { type ConnectionSource, Http1Transfer } from './http1-transfer.js';
import { IdleLimit } from './idle-limit.js';
import type { OutgoingRequest, Transfer, TransferListener } from './transfer.js';

const SWEEP_MS = 1000;
/** Connections are retired at this age, so that even a busy one follows a change of DNS in the end. */
const MAX_AGE_MS = 5 * 60_000;

/** The HTTP/1.1 keep-alive connections to one origin. */
export class ConnectionPool implements ConnectionSource {
  readonly #all = new IndexedSet<Connection>();
  readonly #idleLimit = new IdleLimit();
  /** A stack: the most recently used connection is reused first, so that those which are not needed can expire. */
  #idle: Connection[] = [];
  #dialer: Dialer;
  #sweep: NodeJS.Timeout | undefined;
  /** Connections that were opened before this time are not reused. */
  #retiredAt = 0;

  constructor(
    private readonly origin: string,
    tlsOptions: TlsClientOptions,
    readonly isPrivate = false,
  ) {
    this.#dialer = new Dialer(origin, tlsOptions);
  }

  get authority(): string {
    return this.#dialer.authority;
  }

  send(outgoing: OutgoingRequest, listener: TransferListener): Transfer {
    return new Http1Transfer(this, outgoing, listener);
  }

  /** Checks that a connection can be opened, and closes it again. */
  probeConnect(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const socket = this.#dialer.dial(() => {
        socket.destroy();
        resolve();
      });
      signal.addEventListener('abort', () => socket.destroy(signal.reason), { once: true });
      socket.on('error', reject);
    });
  }

  /** Uses new TLS settings from here on. Transfers in progress finish on their old connections. */
  reloadTls(tlsOptions: TlsClientOptions): void {
    this.#dialer = new Dialer(this.origin, tlsOptions);
    this.#retire(performance.now());
  }

  /** Stops keeping connections. Transfers in progress finish. */
  close(): void {
    this.#retire(Infinity);
  }

  /** Closes every connection, which fails the transfers in progress. */
  destroy(): void {
    this.close();
    for (const { socket } of this.#all.list()) socket.destroy(new Error('the gateway has closed the connection'));
  }

  acquire(mustBeNew: boolean, asStream: boolean): Connection {
    const now = performance.now();
    while (!mustBeNew && this.#idle.length > 0) {
      const connection = this.#idle.pop() as Connection;
      if (this.#isUsable(connection, now)) return connection;
      connection.close();
    }
    const connection = new Connection(this.#dialer, asStream, this.#onRemoved);
    this.#all.add(connection);
    this.#sweep ??= setInterval(() => this.#closeExpired(), SWEEP_MS).unref();
    return connection;
  }

  release(connection: Connection, keepAliveMs: number): void {
    connection.idleSince = performance.now();
    connection.keepAliveMs = keepAliveMs;
    const { openedAt, idleSince } = connection;
    const isTooOld = !this.isPrivate && idleSince - openedAt >= MAX_AGE_MS;
    if (keepAliveMs > 0 && openedAt > this.#retiredAt && !isTooOld) this.#idle.push(connection);
    else connection.close();
  }

  #isUsable({ setIndex, idleSince, keepAliveMs }: Connection, now: number): boolean {
    // A private connection holds its client's login, so it is kept for as long as the upstream allows.
    const limitMs = this.isPrivate ? keepAliveMs : this.#idleLimit.at(now, keepAliveMs);
    return setIndex >= 0 && now - idleSince < limitMs;
  }

  #retire(at: number): void {
    this.#retiredAt = at;
    for (const connection of this.#idle.splice(0)) connection.close();
  }

  #closeExpired(): void {
    const now = performance.now();
    for (const connection of this.#idle) if (!this.#isUsable(connection, now)) connection.close();
    this.#idle = this.#idle.filter(({ setIndex }) => setIndex >= 0);
    if (this.#all.size > 0) return;
    clearInterval(this.#sweep);
    this.#sweep = undefined;
  }

  readonly #onRemoved = (connection: Connection, closedWhileIdle: boolean): void => {
    this.#all.delete(connection);
    const now = performance.now();
    if (closedWhileIdle && connection.idleSince > 0) this.#idleLimit.noteClose(now - connection.idleSince, now);
  };
}
