import { codeOf, messageOf } from '../../common/errors.js';
import { type BatchedWrite, batchWrite } from '../write-batch.js';
import { type Connection, type ConnectionListener, ConnectTimeout } from './connection.js';
import { isHeaderName, serializeHeaders, signsInConnection } from './headers.js';
import { BadReply } from './parse-head.js';
import type { ReplyHead } from './reply-head.js';
import { type ReplyListener, ReplyReader } from './reply-reader.js';
import type { OutgoingRequest, Transfer, TransferListener, TransportError } from './transfer.js';

export interface ConnectionSource {
  readonly authority: string;
  /** Whether all of its connections carry the requests of one client. */
  readonly isPrivate: boolean;
  /** Returns an idle connection, or a new one, which calls its listener's `onReady` once it has connected. */
  acquire(newConnection: boolean, asStream: boolean): Connection;
  /** Returns a connection to the pool. A `keepAliveMs` of 0 closes it. */
  release(connection: Connection, keepAliveMs: number): void;
}

/** With any other method, a server may leave the body unread, and take it for the next request. */
const METHODS_WITH_BODY = ['POST', 'PUT', 'PATCH'];

/** Sends one request and reads its reply, on a connection that it has to itself meanwhile. */
export class Http1Transfer implements Transfer, BatchedWrite, ConnectionListener, ReplyListener {
  sent = false;
  readonly #reader: ReplyReader;
  #connection: Connection | undefined;
  #reused = false;
  #chunked = false;
  #requestComplete = false;
  #paused = false;
  #signsIn = false;

  constructor(
    private readonly pool: ConnectionSource,
    private readonly outgoing: OutgoingRequest,
    private readonly listener: TransferListener,
  ) {
    this.#reader = new ReplyReader(this, outgoing.method === 'HEAD');
    this.#connect(outgoing.newConnection === true);
  }

  write(chunk: Buffer): boolean {
    const socket = this.#connection?.socket;
    if (!socket || chunk.length === 0) return true;
    if (!this.#chunked) return socket.write(chunk);
    socket.cork();
    socket.write(`${chunk.length.toString(16)}\r\n`, 'latin1');
    socket.write(chunk);
    const flowing = socket.write('\r\n', 'latin1');
    socket.uncork();
    return flowing;
  }

  finish(trailers: readonly string[]): void {
    this.#requestComplete = true;
    if (this.#chunked) this.#connection?.socket.write(`0\r\n${serializeHeaders(trailers)}\r\n`, 'latin1');
  }

  pause(): void {
    this.#paused = true;
    this.#connection?.socket.pause();
  }

  resume(): void {
    this.#paused = false;
    this.#connection?.socket.resume();
  }

  abort(): void {
    this.#detach()?.close();
  }

  flush(): void {
    // A reused connection that has closed meanwhile was replaced by a new one, which calls `onReady` itself.
    if (this.#reused) this.onReady();
  }

  onReady(): void {
    const socket = this.#connection?.socket;
    if (!socket) return;
    const { body } = this.outgoing;
    this.sent = true;
    this.#requestComplete = body !== 'streamed';
    if (body) this.#connection?.readPastWriteErrors();
    if (body) socket.cork();
    socket.write(this.#requestHead(), 'latin1');
    if (!body) return;
    if (body === 'streamed') this.listener.onWritable?.();
    else socket.write(body);
    // The buffered part of a streamed body follows in this tick, and can leave in one packet with the head.
    process.nextTick(() => socket.uncork());
  }

  onDrain(): void {
    if (this.sent && !this.#requestComplete) this.listener.onWritable?.();
  }

  onBytes(bytes: Buffer, length: number): void {
    const reader = this.#reader;
    let used: number;
    try {
      if (!this.sent) throw new BadReply('came before the request');
      used = reader.read(bytes, length);
      if (reader.upgrade && !this.outgoing.websocket) throw new BadReply('is an upgrade that was not asked for');
    } catch (error) {
      const connection = this.#detach();
      connection?.close();
      if (!this.sent && this.#reused) this.#connect(true);
      else if (connection) this.listener.onError({ kind: 'invalid', cause: messageOf(error) });
      return;
    }
    const connection = reader.done ? this.#detach() : undefined;
    if (!connection) return;
    if (reader.upgrade) {
      this.listener.onUpgrade?.(reader.upgrade, connection.detachSocket(bytes.subarray(used, length)));
      return;
    }
    if (this.#paused) connection.socket.resume();
    // With bytes left over on either side, the next request and its reply would be out of step. On a connection that
    // has signed in, the next request would act as the same user.
    const { method, body, websocket, closeAfter } = this.outgoing;
    const isReusable =
      this.#requestComplete &&
      used === length &&
      !websocket &&
      !closeAfter &&
      (!this.#signsIn || this.pool.isPrivate) &&
      (!body || METHODS_WITH_BODY.includes(method));
    this.pool.release(connection, isReusable && connection.socket.writableLength === 0 ? reader.keepAliveMs : 0);
    this.listener.onEnd(reader.trailers);
  }

  onClosed(error: Error | undefined): void {
    this.#connection = undefined;
    if (!this.sent && this.#reused) this.#connect(true);
    else if (!error && this.#reader.endsWithClose) this.listener.onEnd(undefined);
    else {
      const cause = error ? String(codeOf(error) ?? messageOf(error)) : 'the connection closed';
      this.listener.onError({ kind: this.#kindOfClose(error), cause });
    }
  }

  #kindOfClose(error: Error | undefined): TransportError['kind'] {
    if (!this.sent) return error instanceof ConnectTimeout ? 'no-connection' : 'refused';
    return this.#reused && !this.#reader.started ? 'stale' : 'reset';
  }

  onInterim(head: ReplyHead): void {
    if (this.#connection) this.listener.onInterim(head);
  }

  onHead(head: ReplyHead): void {
    if (this.#connection) this.listener.onHead(head);
  }

  onData(chunk: Buffer, last: boolean): void {
    if (this.#connection) this.listener.onData(chunk, last);
  }

  #connect(newConnection: boolean): void {
    const { websocket = false } = this.outgoing;
    const connection = this.pool.acquire(newConnection || websocket, websocket);
    connection.listener = this;
    this.#connection = connection;
    this.#reused = connection.idleSince > 0;
    // The wait has a second use. If the upstream has already closed the connection, that is then seen while nothing is
    // sent and another connection can still be used.
    if (this.#reused) batchWrite(this);
  }

  #detach(): Connection | undefined {
    const connection = this.#connection;
    if (connection) connection.listener = undefined;
    this.#connection = undefined;
    return connection;
  }

  #requestHead(): string {
    const { method, target, headers, body, websocket, closeAfter } = this.outgoing;
    let text = `${method} ${target} HTTP/1.1\r\n`;
    let hasHost = false;
    let hasLength = false;
    for (let i = 0; i < headers.length; i += 2) {
      const name = headers[i] as string;
      hasHost ||= isHeaderName(name, 'host');
      hasLength ||= isHeaderName(name, 'content-length');
      this.#signsIn ||= isHeaderName(name, 'authorization') && signsInConnection(headers[i + 1]);
      text += `${name}: ${headers[i + 1]}\r\n`;
    }
    if (!hasHost) text += `Host: ${this.pool.authority}\r\n`;
    if (websocket) text += 'Connection: Upgrade\r\nUpgrade: websocket\r\n';
    else if (closeAfter) text += 'Connection: close\r\n';
    this.#chunked = body === 'streamed' && !hasLength;
    if (this.#chunked) text += 'Transfer-Encoding: chunked\r\n';
    else if (body && !hasLength) text += `Content-Length: ${body.length}\r\n`;
    return `${text}\r\n`;
  }
}
