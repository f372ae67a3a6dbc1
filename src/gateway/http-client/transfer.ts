import type { Socket } from 'node:net';
import { codeOf, messageOf } from '../../common/errors.js';
import { type Connection, ConnectTimeout } from './connection.js';
import { type Head, isNamed, textOf } from './headers.js';
import { BadReply } from './parse-head.js';
import { type ReplyListener, ReplyReader } from './reply-reader.js';

/** Every name and value must already be valid HTTP: they are written as they are. */
export interface Outgoing {
  method: string;
  target: string;
  headers: readonly string[];
  /** `streamed`: it is written to the transfer once that has opened. */
  body?: Buffer | 'streamed';
  websocket?: boolean;
  /** Whether it could be sent again. */
  repeatable?: boolean;
  /** Not on a connection that has been used. */
  fresh?: boolean;
  /** Nor on one that will be. */
  once?: boolean;
}

export interface WireError {
  /**
   * `refused` and `no-connection`: nothing was sent. `stale`: a used connection closed with no byte of a reply, as when
   * the upstream had just given up on it. `reset`: it closed at any other time. `invalid`: the reply is not HTTP.
   */
  kind: 'refused' | 'no-connection' | 'stale' | 'reset' | 'invalid';
  cause: string;
}

/** It hears nothing before `send` has returned, and nothing after an end, an error, an upgrade or an abort. */
export interface Receiver extends ReplyListener {
  /** A streamed body may be written now, or again after a write that asked for a pause. */
  onWritable?(): void;
  onEnd(trailers: string[] | undefined): void;
  onError(error: WireError): void;
  onUpgrade?(head: Head, socket: Socket): void;
}

export interface Lender {
  readonly authority: string;
  /** A new connection tells the transfer when it is ready. */
  lend(fresh: boolean, asStream: boolean): Connection;
  takeBack(connection: Connection, keepFor: number): void;
}

/** With any other method, a server may leave the body unread, and take it for the next request. */
const READ_THEIR_BODY = ['POST', 'PUT', 'PATCH'];

/** One request and its reply, on a connection that it has to itself meanwhile. */
export class Transfer implements ReplyListener {
  /** Whether the upstream may have seen any of it. */
  sent = false;
  readonly #reader: ReplyReader;
  #connection: Connection | undefined;
  #reused = false;
  #chunked = false;
  #whole = false;
  #paused = false;

  constructor(
    private readonly lender: Lender,
    private readonly outgoing: Outgoing,
    private readonly receiver: Receiver,
  ) {
    this.#reader = new ReplyReader(this, outgoing.method === 'HEAD');
    this.#connect(outgoing.fresh === true);
  }

  /** False if the next should wait for `onWritable`. */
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
    this.#whole = true;
    if (this.#chunked) this.#connection?.socket.write(`0\r\n${textOf(trailers)}\r\n`, 'latin1');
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
    this.#letGo()?.close();
  }

  onReady(): void {
    const socket = this.#connection?.socket;
    if (!socket) return;
    const { body } = this.outgoing;
    this.sent = true;
    this.#whole = body !== 'streamed';
    if (body) this.#connection?.readPastWriteErrors();
    if (body) socket.cork();
    socket.write(this.#head(), 'latin1');
    if (!body) return;
    if (body === 'streamed') this.receiver.onWritable?.();
    else socket.write(body);
    // What has already come of a streamed body follows in this tick, and can leave in one packet with the head.
    process.nextTick(() => socket.uncork());
  }

  onDrain(): void {
    if (this.sent && !this.#whole) this.receiver.onWritable?.();
  }

  onBytes(bytes: Buffer, length: number): void {
    const reader = this.#reader;
    let used: number;
    try {
      if (!this.sent) throw new BadReply('came before the request');
      used = reader.read(bytes, length);
      if (reader.upgrade && !this.outgoing.websocket) throw new BadReply('is an upgrade that was not asked for');
    } catch (error) {
      const connection = this.#letGo();
      connection?.close();
      if (!this.sent && this.#reused) this.#connect(true);
      else if (connection) this.receiver.onError({ kind: 'invalid', cause: messageOf(error) });
      return;
    }
    const connection = reader.done ? this.#letGo() : undefined;
    if (!connection) return;
    if (reader.upgrade) {
      this.receiver.onUpgrade?.(reader.upgrade, connection.surrender(bytes.subarray(used, length)));
      return;
    }
    if (this.#paused) connection.socket.resume();
    // With bytes left over on either side, the next request and its reply would be out of step.
    const { method, body, websocket, once } = this.outgoing;
    const isClean =
      this.#whole && used === length && !websocket && !once && (!body || READ_THEIR_BODY.includes(method));
    this.lender.takeBack(connection, isClean && connection.socket.writableLength === 0 ? reader.keepFor : 0);
    this.receiver.onEnd(reader.trailers);
  }

  onClosed(error: Error | undefined): void {
    this.#connection = undefined;
    if (!this.sent && this.#reused) this.#connect(true);
    else if (!error && this.#reader.endsWithClose) this.receiver.onEnd(undefined);
    else {
      const unsent = error instanceof ConnectTimeout ? 'no-connection' : 'refused';
      const kind = !this.sent ? unsent : this.#reused && !this.#reader.begun ? 'stale' : 'reset';
      this.receiver.onError({
        kind,
        cause: error ? String(codeOf(error) ?? messageOf(error)) : 'the connection closed',
      });
    }
  }

  onInterim(head: Head): void {
    if (this.#connection) this.receiver.onInterim(head);
  }

  onHead(head: Head): void {
    if (this.#connection) this.receiver.onHead(head);
  }

  onData(chunk: Buffer, last: boolean): void {
    if (this.#connection) this.receiver.onData(chunk, last);
  }

  #connect(fresh: boolean): void {
    const { websocket = false, repeatable, body } = this.outgoing;
    const connection = this.lender.lend(fresh || websocket, websocket);
    connection.transfer = this;
    this.#connection = connection;
    this.#reused = connection.idleSince > 0;
    if (!this.#reused) return;
    if (repeatable && !body) this.onReady();
    // A close that has already arrived is seen first, while another connection can still be taken.
    else setImmediate(() => this.#connection === connection && this.onReady());
  }

  #letGo(): Connection | undefined {
    const connection = this.#connection;
    if (connection) connection.transfer = undefined;
    this.#connection = undefined;
    return connection;
  }

  #head(): string {
    const { method, target, headers, body, websocket, once } = this.outgoing;
    let text = `${method} ${target} HTTP/1.1\r\n`;
    let hasHost = false;
    let isSized = false;
    for (let i = 0; i < headers.length; i += 2) {
      const name = headers[i] as string;
      hasHost ||= isNamed(name, 'host');
      isSized ||= isNamed(name, 'content-length');
      text += `${name}: ${headers[i + 1]}\r\n`;
    }
    if (!hasHost) text += `Host: ${this.lender.authority}\r\n`;
    if (websocket) text += 'Connection: Upgrade\r\nUpgrade: websocket\r\n';
    else if (once) text += 'Connection: close\r\n';
    this.#chunked = body === 'streamed' && !isSized;
    if (this.#chunked) text += 'Transfer-Encoding: chunked\r\n';
    else if (body && !isSized) text += `Content-Length: ${body.length}\r\n`;
    return `${text}\r\n`;
  }
}
