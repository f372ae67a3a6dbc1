import type { Socket } from 'node:net';
import type { Dialer } from './dialer.js';
import type { Transfer } from './transfer.js';

const CONNECT_TIMEOUT_MS = 5000;
/** All connections read into this. What is kept of it is copied before the next read. */
const READ_BUFFER = Buffer.allocUnsafe(64 * 1024);

export class ConnectTimeout extends Error {
  constructor() {
    super(`no connection in ${CONNECT_TIMEOUT_MS / 1000}s`);
  }
}

/** One socket to an upstream. It tells the transfer that is on it what happens, or else its pool. */
export class Connection {
  readonly socket: Socket;
  readonly openedAt = performance.now();
  transfer: Transfer | undefined;
  /** When its last reply ended, and how long that said it may idle. */
  idleSince = 0;
  keepFor = 0;
  place = -1;
  #connecting: NodeJS.Timeout | undefined;
  #closed = false;
  #writeError: Error | undefined;

  /** One that may become a tunnel is read as a stream, which is slower. */
  constructor(
    dialer: Dialer,
    asStream: boolean,
    private readonly onGone: (connection: Connection, closedWhileIdle: boolean) => void,
  ) {
    const onread = { buffer: READ_BUFFER, callback: (length: number) => this.#read(READ_BUFFER, length) };
    this.socket = dialer.dial(this.#onReady, asStream ? undefined : onread);
    if (asStream) this.socket.on('data', this.#onData);
    this.socket.on('error', this.#onError).on('end', this.#onEnd).on('close', this.#onEnd).on('drain', this.#onDrain);
    this.#connecting = setTimeout(() => this.#onError(new ConnectTimeout()), CONNECT_TIMEOUT_MS);
  }

  close(closedWhileIdle = false): void {
    if (this.#closed) return;
    this.#closed = true;
    clearTimeout(this.#connecting);
    this.socket.destroy();
    this.onGone(this, closedWhileIdle);
  }

  /**
   * An upstream may refuse an upload and close. Node would destroy the socket at the next write, with that reply unread.
   * So a write that fails never ends, and it is the reading that finds the connection closed.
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

  /** Gives the socket away, with `rest` as the first that it reads. */
  surrender(rest: Buffer): Socket {
    this.#closed = true;
    this.transfer = undefined;
    this.onGone(this, false);
    this.socket.pause().off('data', this.#onData).unshift(rest);
    return this.socket;
  }

  #read(bytes: Buffer, length: number): boolean {
    // Bytes that nobody asked for would be taken for the next user's reply.
    if (this.transfer) this.transfer.onBytes(bytes, length);
    else this.close();
    return true;
  }

  readonly #onData = (chunk: Buffer): void => void this.#read(chunk, chunk.length);

  readonly #onReady = (): void => {
    clearTimeout(this.#connecting);
    this.transfer?.onReady();
  };

  readonly #onDrain = (): void => this.transfer?.onDrain();

  readonly #onEnd = (): void => this.#onError(this.#writeError);

  readonly #onError = (error: Error | undefined): void => {
    const { transfer } = this;
    this.transfer = undefined;
    this.close(!transfer);
    transfer?.onClosed(error);
  };
}
