import { BadReply, parseHead, parseTrailers } from './parse-head.js';
import type { ReplyHead } from './reply-head.js';

const MAX_HEAD_BYTES = 64 * 1024;
const MAX_INTERIM = 16;
const CHUNK_SIZE = /^([\da-fA-F]{1,13})[ \t]*(?:;[\t\x20-\x7e\x80-\xff]*)?$/;
const LF = 10;
const HEAD_END = Buffer.from('\r\n\r\n');

export interface ReplyListener {
  onInterim(head: ReplyHead): void;
  onHead(head: ReplyHead): void;
  /** `last` is true if this chunk completes the body and no trailers follow. */
  onData(chunk: Buffer, last: boolean): void;
}

/**
 * `sized` reads a body with a Content-Length, and `to-close` a body that ends with the connection. `size`, `chunk`,
 * `chunk-end` and `trailers` read the parts of a chunked body.
 */
type ReaderState = 'head' | 'sized' | 'to-close' | 'size' | 'chunk' | 'chunk-end' | 'trailers' | 'done';

function copyOf(bytes: Buffer, start: number, end: number): Buffer {
  const copy = Buffer.allocUnsafe(end - start);
  bytes.copy(copy, 0, start, end);
  return copy;
}

/** Parses one reply from a connection's bytes, however they are split up. Throws `BadReply` if it is malformed. */
export class ReplyReader {
  /** How long the connection may idle after this reply: 0 if it must close, and Infinity if the reply does not say. */
  keepAliveMs = 0;
  trailers: string[] | undefined;
  /** The head of a 101, after which the bytes are no longer HTTP. */
  upgrade: ReplyHead | undefined;
  /** Whether any byte has arrived. */
  started = false;
  #state: ReaderState = 'head';
  /** The text so far of a head or a line that is not yet complete. */
  #partial = '';
  #trailerText = '';
  #bytesLeft = 0;
  #interimCount = 0;

  constructor(
    private readonly listener: ReplyListener,
    private readonly isHeadRequest: boolean,
  ) {}

  get done(): boolean {
    return this.#state === 'done';
  }

  /** Whether the end of the connection is the end of the reply. */
  get endsWithClose(): boolean {
    return this.#state === 'to-close';
  }

  /** Returns how many of the bytes belonged to the reply. It may overwrite `bytes`, and keeps no reference to it. */
  read(bytes: Buffer, end: number): number {
    this.started = true;
    let at = 0;
    while (at < end && this.#state === 'head') at = this.#readHead(bytes, at, end);
    if (at === end || this.#state === 'done') return at;
    if (this.#state !== 'sized' && this.#state !== 'to-close') return this.#readChunks(bytes, at, end);
    const taken = Math.min(this.#bytesLeft, end - at);
    this.#bytesLeft -= taken;
    if (this.#bytesLeft === 0) this.#state = 'done';
    this.listener.onData(copyOf(bytes, at, at + taken), this.#bytesLeft === 0);
    return at + taken;
  }

  #readHead(bytes: Buffer, at: number, end: number): number {
    // The buffer is longer than what was read into it.
    const found = this.#partial ? -1 : bytes.subarray(0, end).indexOf(HEAD_END, at);
    if (found >= 0) {
      this.#onHeadText(bytes.toString('latin1', at, found), found + 4 === end);
      return found + 4;
    }
    // The head is split across reads, and so may be the empty line that ends it.
    const before = this.#partial.length;
    const window = this.#partial.slice(-3) + bytes.toString('latin1', at, end);
    const overlap = Math.min(3, before);
    const headEnd = window.indexOf('\r\n\r\n');
    this.#partial += window.slice(overlap);
    if (headEnd < 0) {
      const start = before < 7 ? this.#partial.slice(0, 7) : '';
      if (!'HTTP/1.'.startsWith(start) || /[^\r]\n/.test(window))
        throw new BadReply('has a head that is not valid HTTP/1');
      if (this.#partial.length > MAX_HEAD_BYTES) throw new BadReply('has a head of over 64 KiB');
      return end;
    }
    const text = this.#partial.slice(0, before - overlap + headEnd);
    const next = at + headEnd + 4 - overlap;
    this.#partial = '';
    this.#onHeadText(text, next === end);
    return next;
  }

  #onHeadText(text: string, endsRead: boolean): void {
    if (text.length > MAX_HEAD_BYTES) throw new BadReply('has a head of over 64 KiB');
    const { head, chunked, keepAliveMs } = parseHead(text);
    const { status, length } = head;
    if (status === 101) {
      this.upgrade = head;
      this.#state = 'done';
      return;
    }
    if (status < 200) {
      if (++this.#interimCount > MAX_INTERIM) throw new BadReply(`has over ${MAX_INTERIM} interim replies`);
      this.listener.onInterim(head);
      return;
    }
    const isEmpty = this.isHeadRequest || status === 204 || status === 304 || length === 0;
    if (isEmpty) this.#state = 'done';
    else if (chunked) this.#state = 'size';
    else this.#state = length ? 'sized' : 'to-close';
    this.#bytesLeft = length ?? Infinity;
    // A 204 that announces a body may yet send it, so its connection is not reused.
    this.keepAliveMs = this.#state === 'to-close' || (status === 204 && (chunked || length)) ? 0 : keepAliveMs;
    head.bodyPending = endsRead && !isEmpty;
    this.listener.onHead(head);
  }

  /** Joins the chunks of one read in place and passes them on as one, so that tiny chunks cost the listener nothing. */
  #readChunks(bytes: Buffer, start: number, end: number): number {
    let at = start;
    let filled = start;
    while (at < end && this.#state !== 'done') {
      if (this.#state !== 'chunk') {
        at = this.#readLine(bytes, at, end);
        continue;
      }
      const taken = Math.min(this.#bytesLeft, end - at);
      bytes.copyWithin(filled, at, at + taken);
      filled += taken;
      at += taken;
      this.#bytesLeft -= taken;
      if (this.#bytesLeft === 0) this.#state = 'chunk-end';
    }
    if (filled > start) this.listener.onData(copyOf(bytes, start, filled), this.done && !this.trailers);
    return at;
  }

  #readLine(bytes: Buffer, at: number, end: number): number {
    let next = at;
    while (next < end && bytes[next] !== LF) next++;
    this.#partial += bytes.toString('latin1', at, next);
    if (this.#partial.length + this.#trailerText.length > MAX_HEAD_BYTES)
      throw new BadReply('has a line of over 64 KiB');
    if (next === end) return end;
    if (!this.#partial.endsWith('\r')) throw new BadReply('has chunks that are not valid');
    const line = this.#partial.slice(0, -1);
    this.#partial = '';
    if (this.#state === 'trailers') this.#readTrailer(line);
    else if (this.#state === 'chunk-end' && line === '') this.#state = 'size';
    else {
      const size = this.#state === 'size' ? CHUNK_SIZE.exec(line)?.[1] : undefined;
      if (size === undefined) throw new BadReply('has chunks that are not valid');
      this.#bytesLeft = Number.parseInt(size, 16);
      this.#state = this.#bytesLeft > 0 ? 'chunk' : 'trailers';
    }
    return next + 1;
  }

  #readTrailer(line: string): void {
    if (line) this.#trailerText += `\r\n${line}`;
    else {
      if (this.#trailerText) this.trailers = parseTrailers(this.#trailerText);
      this.#state = 'done';
    }
  }
}
