import { type ClientHttp2Session, connect } from 'node:http2';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { CONNECT_TIMEOUT_MS, ConnectTimeout } from './connection.js';
import type { Dialer } from './dialer.js';
import { WINDOW_BYTES } from './http2-streams.js';

/** Even if the upstream allows more, a connection carries no more than this, since they all fail with it. */
const MAX_STREAMS = 1000;
/**
 * A connection is retired after this many resets of ours. Servers defend against floods of resets by dropping the whole
 * connection, so a few clients that cancel could otherwise fail the calls of all the others.
 */
const MAX_RESETS = 100;
/** A connection that has been silent for this long while a request was waiting may be dead, and is retired. */
const SILENCE_MS = 2000;

const SESSION_OPTIONS = {
  settings: { enablePush: false, initialWindowSize: WINDOW_BYTES.stream, maxHeaderListSize: 64 * 1024 },
  maxHeaderListPairs: 2048,
  // Back-pressure bounds each stream. Node's default of 10 MB would refuse replies while many uploads are waiting.
  maxSessionMemory: 1024,
  maxSendHeaderBlockLength: 2 ** 20,
};

/** A transfer that is waiting for a connection to be ready. */
export interface Http2Waiter {
  onConnected(): void;
  onConnectFailed(error: Error): void;
}

/** One HTTP/2 connection to an upstream, which many transfers share. */
export class Http2Connection {
  readonly session: ClientHttp2Session;
  readonly openedAt = performance.now();
  /** The transfers that have a stream here, or are waiting for one. */
  users = 0;
  idleSince = 0;
  /** Whether the upstream has sent its settings, which shows that it speaks HTTP/2. */
  isReady = false;
  /** Whether any reply has begun on this connection. */
  hasAnswered = false;
  /** The upstream has not acted on any stream with a higher id. It says so when it sends GOAWAY. */
  lastProcessedId = Infinity;
  readonly #socket: Socket;
  readonly #connectTimer: NodeJS.Timeout;
  #waiters: Http2Waiter[] = [];
  #retired = false;
  #resets = 0;
  #heardAt = 0;

  /** `maxStreams` is what the upstream is expected to allow, until it has said. */
  constructor(
    dialer: Dialer,
    public maxStreams: number,
    onClosed: (connection: Http2Connection) => void,
  ) {
    const socket = dialer.dial(() => this.#checkProtocol(), undefined, 'h2');
    this.#socket = socket;
    this.#connectTimer = setTimeout(() => this.destroy(new ConnectTimeout()), CONNECT_TIMEOUT_MS);
    this.session = connect(dialer.origin, { ...SESSION_OPTIONS, createConnection: () => socket })
      .on('remoteSettings', ({ maxConcurrentStreams = MAX_STREAMS }) => this.#onSettings(maxConcurrentStreams))
      .on('goaway', (_, lastStreamId) => {
        this.lastProcessedId = lastStreamId;
      })
      .on('error', (error) => this.#failWaiters(error))
      .on('close', () => {
        this.#failWaiters(new Error('the connection closed'));
        socket.destroySoon();
        onClosed(this);
      });
  }

  get hasRoom(): boolean {
    return this.users < this.maxStreams && !this.#retired && !this.session.closed && !this.session.destroyed;
  }

  wait(waiter: Http2Waiter): void {
    this.#waiters.push(waiter);
  }

  /** Records that a reply has begun or gone on. */
  noteHeard(): void {
    this.hasAnswered = true;
    this.#heardAt = performance.now();
  }

  /** Records that the gateway has given up on a stream that it opened at `sentAt`. */
  noteReset(sentAt: number): void {
    const isSilent = performance.now() - Math.max(sentAt, this.#heardAt) > SILENCE_MS;
    if (++this.#resets >= MAX_RESETS || isSilent) this.retire();
  }

  release(): void {
    if (--this.users > 0) return;
    this.idleSince = performance.now();
    if (this.#retired) this.#close();
  }

  /** Takes no more transfers, and closes once the present ones have ended. */
  retire(): void {
    this.#retired = true;
    if (this.users === 0) this.#close();
  }

  destroy(error: Error): void {
    this.#failWaiters(error);
    this.session.destroy(error);
    this.#socket.destroy();
  }

  /** Sends GOAWAY. An upstream that does not close its end in return is cut off. */
  #close(): void {
    if (!this.isReady) this.destroy(new Error('the gateway has closed the connection'));
    else if (!this.session.destroyed) {
      this.session.close();
      setTimeout(() => this.#socket.destroy(), CONNECT_TIMEOUT_MS).unref();
    }
  }

  #checkProtocol(): void {
    const { encrypted, alpnProtocol } = this.#socket as TLSSocket;
    if (encrypted && alpnProtocol !== 'h2') this.destroy(new Error('it does not offer HTTP/2'));
  }

  #onSettings(maxConcurrentStreams: number): void {
    this.maxStreams = Math.max(1, Math.min(MAX_STREAMS, maxConcurrentStreams));
    if (this.isReady || this.session.destroyed) return;
    this.isReady = true;
    clearTimeout(this.#connectTimer);
    this.session.setLocalWindowSize(WINDOW_BYTES.connection);
    for (const waiter of this.#waiters.splice(0)) waiter.onConnected();
  }

  #failWaiters(error: Error): void {
    clearTimeout(this.#connectTimer);
    this.#retired = true;
    const isOtherProtocol = (error as NodeJS.ErrnoException).code === 'ERR_HTTP2_ERROR';
    const cause = isOtherProtocol ? new Error('it does not speak HTTP/2') : error;
    for (const waiter of this.#waiters.splice(0)) waiter.onConnectFailed(cause);
  }
}
