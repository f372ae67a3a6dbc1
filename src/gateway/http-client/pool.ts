// The gateway's own HTTP/1.1 client. docs/development.md says why it has one.
import { Roster } from '../indexed-set.js';
import { Connection } from './connection.js';
import { Dialer, type Trust } from './dialer.js';
import { IdleLimit } from './idle-limit.js';
import { type Lender, type Outgoing, type Receiver, Transfer } from './transfer.js';

const SWEEP_MS = 1000;
/** So that a busy connection, too, comes to follow a name that has moved. */
const MAX_AGE_MS = 5 * 60_000;

/** The connections to one origin. */
export class Pool implements Lender {
  readonly #all = new Roster<Connection>();
  readonly #idleLimit = new IdleLimit();
  /** The last is used first, so that those which are not needed can expire. */
  #idle: Connection[] = [];
  #dialer: Dialer;
  #sweep: NodeJS.Timeout | undefined;
  /** Connections from before this time are not used again. */
  #retiredAt = 0;

  constructor(
    private readonly origin: string,
    trust: Trust,
  ) {
    this.#dialer = new Dialer(origin, trust);
  }

  get authority(): string {
    return this.#dialer.authority;
  }

  send(outgoing: Outgoing, receiver: Receiver): Transfer {
    return new Transfer(this, outgoing, receiver);
  }

  /** Opens a connection, and closes it. */
  knock(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const socket = this.#dialer.dial(() => {
        socket.destroy();
        resolve();
      });
      signal.addEventListener('abort', () => socket.destroy(signal.reason), { once: true });
      socket.on('error', reject);
    });
  }

  /** Open transfers finish as they are. */
  retrust(trust: Trust): void {
    this.#dialer = new Dialer(this.origin, trust);
    this.#retire(performance.now());
  }

  /** Open transfers finish, and no connection is kept any more. */
  close(): void {
    this.#retire(Infinity);
  }

  destroy(): void {
    this.close();
    for (const { socket } of this.#all.list()) socket.destroy(new Error('the gateway has closed the connection'));
  }

  lend(fresh: boolean, asStream: boolean): Connection {
    const now = performance.now();
    while (!fresh && this.#idle.length > 0) {
      const connection = this.#idle.pop() as Connection;
      if (this.#isUsable(connection, now)) return connection;
      connection.close();
    }
    const connection = new Connection(this.#dialer, asStream, this.#onGone);
    this.#all.add(connection);
    this.#sweep ??= setInterval(() => this.#closeExpired(), SWEEP_MS).unref();
    return connection;
  }

  takeBack(connection: Connection, keepFor: number): void {
    connection.idleSince = performance.now();
    connection.keepFor = keepFor;
    const { openedAt, idleSince } = connection;
    if (keepFor > 0 && openedAt > this.#retiredAt && idleSince - openedAt < MAX_AGE_MS) this.#idle.push(connection);
    else connection.close();
  }

  #isUsable({ place, idleSince, keepFor }: Connection, now: number): boolean {
    return place >= 0 && now - idleSince < this.#idleLimit.at(now, keepFor);
  }

  #retire(at: number): void {
    this.#retiredAt = at;
    for (const connection of this.#idle.splice(0)) connection.close();
  }

  #closeExpired(): void {
    const now = performance.now();
    for (const connection of this.#idle) if (!this.#isUsable(connection, now)) connection.close();
    this.#idle = this.#idle.filter(({ place }) => place >= 0);
    if (this.#all.size > 0) return;
    clearInterval(this.#sweep);
    this.#sweep = undefined;
  }

  readonly #onGone = (connection: Connection, closedWhileIdle: boolean): void => {
    this.#all.delete(connection);
    const now = performance.now();
    if (closedWhileIdle && connection.idleSince > 0) this.#idleLimit.noteClose(now - connection.idleSince, now);
  };
}
