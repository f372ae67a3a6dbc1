import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';
import { headerPairs, omitHeaders, serializeHeaders } from '../http-client/headers.js';
import type { ReplyHead } from '../http-client/reply-head.js';
import { type BatchedWrite, batchWrite } from '../write-batch.js';
import type { ClientStream } from './client-stream.js';
import type { UpgradeAwareRequest } from './websocket.js';

/**
 * A last chunk up to this size is given to Node as a string, which it joins to the head and writes in one call. For a
 * larger chunk, the copying costs more than that saves.
 */
const SMALL_CHUNK_BYTES = 16 * 1024;

/** A request of HTTP/1.0 or 1.1, and its response. */
export class Http1Stream implements ClientStream, BatchedWrite {
  /** Node never ends a body of HTTP/1 that broke off. */
  readonly isCutShort = false;
  #lastChunk: Buffer | undefined;

  constructor(
    readonly incoming: IncomingMessage,
    private readonly response: ServerResponse,
    readonly expectsContinue: boolean,
  ) {}

  get url(): string {
    return this.incoming.url ?? '';
  }

  get rawHeaders(): string[] {
    return this.incoming.rawHeaders;
  }

  get hasBody(): boolean {
    const { 'content-length': length = '0', 'transfer-encoding': coding } = this.incoming.headers;
    return coding !== undefined || (length !== '0' && Number(length) !== 0);
  }

  get websocket(): boolean {
    return (this.incoming as UpgradeAwareRequest).upgrade;
  }

  get readable(): Readable {
    return this.incoming;
  }

  get rawTrailers(): string[] {
    return this.incoming.rawTrailers;
  }

  get isArriving(): boolean {
    return !this.incoming.complete && !this.incoming.socket.destroyed;
  }

  cutOff(): void {
    this.incoming.socket.destroy();
  }

  sendContinue(): void {
    this.response.writeContinue();
  }

  sendInterim({ status, reason, rawHeaders }: ReplyHead): void {
    if (this.incoming.httpVersionMinor === 0) return;
    // A pipelined reply that is waiting behind another has no socket yet.
    this.response.socket?.write(`HTTP/1.1 ${status} ${reason}\r\n${serializeHeaders(rawHeaders)}\r\n`, 'latin1');
  }

  sendHead(head: ReplyHead, rawHeaders: string[]): void {
    const { incoming, response } = this;
    const { status, length } = head;
    const isChunked =
      length === undefined &&
      incoming.httpVersionMinor > 0 &&
      incoming.method !== 'HEAD' &&
      status !== 204 &&
      status !== 304;
    // Only a chunked reply can carry the trailers that a Trailer header announces.
    const headers = isChunked || head.get('trailer') === undefined ? rawHeaders : omitHeaders(rawHeaders, ['trailer']);
    // Content-Length goes last, because Node re-encodes a Content-Disposition that follows it, and throws on UTF-8.
    if (length !== undefined && status !== 204) headers.push('Content-Length', `${length}`);
    response.writeHead(status, head.reason, headers);
    // An empty write flushes the head, which must not wait for a slow body. A pipelined reply needs that too, or Node
    // would put its head in front of a 100 Continue that is still queued.
    if (head.bodyPending || !response.socket) response.write('', 'latin1');
  }

  write(chunk: Buffer, last: boolean): boolean {
    if (!last) return this.response.write(chunk);
    this.#lastChunk = chunk;
    // A connection that is about to be closed must not look idle while its reply is waiting in the batch.
    if (this.response.shouldKeepAlive) batchWrite(this);
    else this.flush();
    return true;
  }

  flush(): void {
    const chunk = this.#lastChunk as Buffer;
    if (chunk.length <= SMALL_CHUNK_BYTES) this.response.end(chunk.toString('latin1'), 'latin1');
    else this.response.end(chunk);
  }

  onceDrained(resume: () => void): void {
    this.response.once('drain', resume);
  }

  end(trailers: string[] | undefined): void {
    if (this.#lastChunk) return;
    if (trailers) this.response.addTrailers(headerPairs(trailers));
    this.response.end();
  }

  abort(): void {
    this.response.destroy();
  }

  closeAfterReply(): void {
    this.response.shouldKeepAlive = false;
  }
}
