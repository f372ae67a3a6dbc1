import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { Limits } from '../../spec/gateway/connections.js';
import { SAFE_METHODS } from '../../spec/service/mirror.js';
import { type Member, Roster } from '../indexed-set.js';
import { Counter } from '../metrics/counter.js';
import { type AddressTest, plainAddress } from './addresses.js';

const PEER = Symbol('peer');
type Known = Socket & { [PEER]: Peer; _handle?: { writeQueueSize?: number } | null };

export interface Guest extends Member {
  readonly method: string;
  leave(): void;
}

const LIMITS = [
  'connections',
  'headerSize',
  'bodySize',
  'headerTimeout',
  'bodyTimeout',
  'sendTimeout',
  'pipelining',
] as const;

/** A client's connection. */
export class Peer {
  readonly address: string;
  readonly scheme: string;
  /** Its open requests. A pipelined reply that is still waiting for its turn hears nothing of a close by itself. */
  readonly guests = new Roster<Guest>();
  /** Whether its forwarding headers are passed on. */
  trusted = true;
  tunnelled = false;
  place = -1;
  /** What it had moved at the last sweep, and since when that has stood. */
  seen = { received: 0, delivered: 0, receivedAt: performance.now(), deliveredAt: performance.now() };
  readonly #held: (() => void)[] = [];

  constructor(readonly socket: Socket) {
    this.address = plainAddress(socket.remoteAddress ?? 'unknown');
    this.scheme = (socket as TLSSocket).encrypted ? 'https' : 'http';
  }

  /** Whether it has no request open and nothing left to send. */
  get isIdle(): boolean {
    return this.guests.size === 0 && !this.tunnelled && this.socket.writableLength === 0;
  }

  /** Of its newest request. Pipelined ones may run side by side only while none of them is a write. */
  mustWait(): boolean {
    return (
      this.guests.size > 1 &&
      (this.#held.length > 0 || this.guests.list().some(({ method }) => !SAFE_METHODS.includes(method)))
    );
  }

  hold(begin: () => void): void {
    this.#held.push(begin);
  }

  release(guest: Guest): void {
    this.guests.delete(guest);
    if (this.#held.length > 0 && this.#held.length === this.guests.size)
      queueMicrotask(this.#held.shift() as () => void);
  }
}

export const peerOf = (socket: Socket): Peer => (socket as Known)[PEER];

/** Closes connections that idle or do not read. One sweep over all costs less than a timer for each request. */
export class Peers {
  readonly limited = new Counter(LIMITS);
  readonly #all = new Roster<Peer>();
  #isProxy: AddressTest | undefined;
  #sweep: NodeJS.Timeout | undefined;

  get size(): number {
    return this.#all.size;
  }

  configure(limits: Limits, isProxy: AddressTest | undefined): void {
    this.#isProxy = isProxy;
    for (const peer of this.#all.list()) this.#judge(peer);
    clearInterval(this.#sweep);
    const every = Math.min(1000, limits.idleTimeout / 4, limits.sendTimeout / 4);
    this.#sweep = setInterval(() => this.#closeSlow(limits), every).unref();
  }

  add(socket: Socket): void {
    const peer = new Peer(socket);
    (socket as Known)[PEER] = peer;
    this.#judge(peer);
    this.#all.add(peer);
    socket.once('close', () => {
      this.#all.delete(peer);
      for (const guest of peer.guests.list()) guest.leave();
    });
  }

  /** Gives what closes those that have been idle since it last ran. Node's own would cut a reply that is still being sent. */
  idleCloser(): () => void {
    const read = (): Map<Peer, number> => new Map(this.#all.list().map((peer) => [peer, peer.socket.bytesRead]));
    let before = read();
    return () => {
      for (const [{ socket, isIdle }, bytes] of before) if (isIdle && socket.bytesRead === bytes) socket.destroy();
      before = read();
    };
  }

  close(): void {
    clearInterval(this.#sweep);
  }

  #judge(peer: Peer): void {
    peer.trusted = this.#isProxy?.(peer.address) ?? true;
  }

  #closeSlow({ idleTimeout, sendTimeout }: Limits): void {
    const now = performance.now();
    for (const { socket, seen, isIdle } of this.#all.list()) {
      const { bytesRead, bytesWritten, writableLength, _handle } = socket as Known;
      // Node's own count of what is pending moves only when a whole write is through.
      const delivered = bytesWritten - writableLength - (_handle?.writeQueueSize ?? 0);
      if (writableLength === 0 || delivered !== seen.delivered) [seen.delivered, seen.deliveredAt] = [delivered, now];
      if (!isIdle || bytesRead !== seen.received) [seen.received, seen.receivedAt] = [bytesRead, now];
      if (now - seen.deliveredAt > sendTimeout) {
        this.limited.add('sendTimeout');
        socket.destroy();
      } else if (now - seen.receivedAt > idleTimeout) socket.destroy();
    }
  }
}
