import type { Socket } from 'node:net';
import type { Dialer } from './dialer.js';

export const CONNECT_TIMEOUT_MS = 5000;
/** All connections read into this one buffer. Whatever is kept of it is copied before the next read. */
const READ_BUFFER = Buffer.allocUnsafe(64 * 1024);

export class ConnectTimeout extends Error {
  constructor() {
    super(`no connection in ${CONNECT_TIMEOUT_MS / 1000}s`);
  }
}

/** Receives the events of the connection that it is using. */
export interface ConnectionListener {
  onReady(): void;
  onDrain(): void;
  /** Only the first `length` bytes are valid, and only during the call. */
  onBytes(bytes: Buffer, length: number): void;
  onClosed(error: Error | undefined): void;
}

/** One socket to an upstream. It passes events to the transfer that is using it, and tells its pool when it closes. */
export class Connection {
  readonly socket: Socket;
  readonly openedAt = performance.now();
  listener: ConnectionListener | undefined;
  /** When its last reply ended, or 0 if it has carried none. */
  idleSince = 0;
  /** How long its last reply said that it may stay idle. */
  keepAliveMs = 0;
  setIndex = -1;
  #connectTimer: NodeJS.Timeout | undefined;
  #closed = false;
  #writeError: Error | undefined;

  /** `asStream` is for a connection that may become a tunnel. It is read as a stream, which is slower. */
  constructor(
    dialer: Dialer,
    asStream: boolean,
    private readonly onRemoved: (connection: Connection, closedWhileIdle: boolean) => void,
  ) {
    const onread = { buffer: READ_BUFFER, callback: (length: number) => this.#read(READ_BUFFER, length) };
    this.socket = dialer.dial(this.#onReady, asStream ? undefined : onread);
    if (asStream) this.socket.on('data', this.#onData);
    this.socket.on('error', this.#onError).on('end', this.#onEnd).on('close', this.#onEnd).on('drain', this.#onDrain);
    this.#connectTimer = setTimeout(() => this.#onError(new ConnectTimeout()), CONNECT_TIMEOUT_MS);
  }

  close(closedWhileIdle = false): void {
    if (this.#closed) return;
    this.#closed = true;
    clearTimeout(this.#connectTimer);
    this.socket.destroy();
    this.onRemoved(this, closedWhileIdle);
  }

  /**
   * Keeps the socket readable after a failed write. An upstream may refuse an upload and close, and Node would destroy
   * the socket at the next write, with that reply unread. So a failed write is never completed, and it is the read side
   * that finds the connection closed.
   */
  readPastWriteErrors(): void {
    const { socket } = this;
    if (Object.hasOwn(socket, '_write')) return;
    const { _write, _writev } = socket;
    const unlessFailed = (done: () => void) => (error?: Error | null) => {
      if (error) this.#writeError = error;
      else done();
    };
    socket._write = (chunk, encoding, done) => _write.call(socket, chunk, encoding, unlessFailed(done));
    socket._writev = (chunks, done) => _writev?.call(socket, chunks, unlessFailed(done));
  }

  /** Takes the socket out of the pool for a tunnel. `rest` is put back, to be read from it first. */
  detachSocket(rest: Buffer): Socket {
    this.#closed = true;
    this.listener = undefined;
    this.onRemoved(this, false);
    this.socket.pause().off('data', this.#onData).unshift(rest);
    return this.socket;
  }

  #read(bytes: Buffer, length: number): boolean {
    // Bytes that nobody asked for would be taken for the next user's reply.
    if (this.listener) this.listener.onBytes(bytes, length);
    else this.close();
    return true;
  }

  readonly #onData = (chunk: Buffer): void => void this.#read(chunk, chunk.length);

  readonly #onReady = (): void => {
    clearTimeout(this.#connectTimer);
    this.listener?.onReady();
  };

  readonly #onDrain = (): void => this.listener?.onDrain();

  readonly #onEnd = (): void => this.#onError(this.#writeError);

  readonly #onError = (error: Error | undefined): void => {
    const { listener } = this;
    this.listener = undefined;
    this.close(!listener);
    listener?.onClosed(error);
  };
}
