import type { Head } from './headers.js';
import { BadReply, readHead, readTrailers } from './parse-head.js';

const MAX_HEAD_BYTES = 64 * 1024;
const MAX_INTERIM = 16;
const CHUNK_SIZE = /^([\da-fA-F]{1,13})[ \t]*(?:;[\t\x20-\x7e\x80-\xff]*)?$/;
const LF = 10;
const HEAD_END = Buffer.from('\r\n\r\n');

export interface ReplyListener {
  onInterim(head: Head): void;
  onHead(head: Head): void;
  /** `last` says that the body is whole with this, and has no trailers. */
  onData(chunk: Buffer, last: boolean): void;
}

type State = 'head' | 'sized' | 'to-close' | 'size' | 'chunk' | 'chunk-end' | 'trailers' | 'done';

function copyOf(bytes: Buffer, start: number, end: number): Buffer {
  const copy = Buffer.allocUnsafe(end - start);
  bytes.copy(copy, 0, start, end);
  return copy;
}

/** Reads one reply from the bytes of a connection, however they are cut up. It throws `BadReply`. */
export class ReplyReader {
  /** See `Framing`. */
  keepFor = 0;
  trailers: string[] | undefined;
  /** The head of a 101, after which the bytes are no longer HTTP. */
  upgrade: Head | undefined;
  /** Whether any byte has come. */
  begun = false;
  #state: State = 'head';
  /** Of a head or a line that is not yet whole. */
  #text = '';
  #trailerText = '';
  #left = 0;
  #interim = 0;

  constructor(
    private readonly listener: ReplyListener,
    private readonly isToHead: boolean,
  ) {}

  get done(): boolean {
    return this.#state === 'done';
  }

  /** Whether the end of the connection is the end of the reply. */
  get endsWithClose(): boolean {
    return this.#state === 'to-close';
  }

  /** Gives how many of the bytes were the reply's. It may change them, and keeps none. */
  read(bytes: Buffer, end: number): number {
    this.begun = true;
    let at = 0;
    while (at < end && this.#state === 'head') at = this.#readHead(bytes, at, end);
    if (at === end || this.#state === 'done') return at;
    if (this.#state !== 'sized' && this.#state !== 'to-close') return this.#readChunks(bytes, at, end);
    const taken = Math.min(this.#left, end - at);
    this.#left -= taken;
    if (this.#left === 0) this.#state = 'done';
    this.listener.onData(copyOf(bytes, at, at + taken), this.#left === 0);
    return at + taken;
  }

  #readHead(bytes: Buffer, at: number, end: number): number {
    // The buffer is longer than what was read into it.
    const found = this.#text ? -1 : bytes.subarray(0, end).indexOf(HEAD_END, at);
    if (found >= 0) {
      this.#begin(bytes.toString('latin1', at, found), found + 4 === end);
      return found + 4;
    }
    const before = this.#text.length;
    const fresh = this.#text.slice(-3) + bytes.toString('latin1', at, end);
    const overlap = Math.min(3, before);
    const within = fresh.indexOf('\r\n\r\n');
    this.#text += fresh.slice(overlap);
    if (within < 0) {
      const start = before < 7 ? this.#text.slice(0, 7) : '';
      if (!'HTTP/1.'.startsWith(start) || /[^\r]\n/.test(fresh))
        throw new BadReply('has a head that is not valid HTTP/1');
      if (this.#text.length > MAX_HEAD_BYTES) throw new BadReply('has a head of over 64 KiB');
      return end;
    }
    const [text, next] = [this.#text.slice(0, before - overlap + within), at + within + 4 - overlap];
    this.#text = '';
    this.#begin(text, next === end);
    return next;
  }

  #begin(text: string, isAll: boolean): void {
    if (text.length > MAX_HEAD_BYTES) throw new BadReply('has a head of over 64 KiB');
    const { head, chunked, keepFor } = readHead(text);
    const { status, length } = head;
    if (status === 101) {
      [this.upgrade, this.#state] = [head, 'done'];
      return;
    }
    if (status < 200) {
      if (++this.#interim > MAX_INTERIM) throw new BadReply(`has over ${MAX_INTERIM} interim replies`);
      this.listener.onInterim(head);
      return;
    }
    const isEmpty = this.isToHead || status === 204 || status === 304 || length === 0;
    this.#state = isEmpty ? 'done' : chunked ? 'size' : length ? 'sized' : 'to-close';
    this.#left = length ?? Infinity;
    // A 204 that announces a body may yet send it.
    this.keepFor = this.#state === 'to-close' || (status === 204 && (chunked || length)) ? 0 : keepFor;
    head.alone = isAll && !isEmpty;
    this.listener.onHead(head);
  }

  /** The chunks of one read are moved together and given as one, so that tiny ones cost the listener nothing. */
  #readChunks(bytes: Buffer, start: number, end: number): number {
    let [at, filled] = [start, start];
    while (at < end && this.#state !== 'done') {
      if (this.#state !== 'chunk') {
        at = this.#readLine(bytes, at, end);
        continue;
      }
      const taken = Math.min(this.#left, end - at);
      bytes.copyWithin(filled, at, at + taken);
      filled += taken;
      at += taken;
      this.#left -= taken;
      if (this.#left === 0) this.#state = 'chunk-end';
    }
    if (filled > start) this.listener.onData(copyOf(bytes, start, filled), this.done && !this.trailers);
    return at;
  }

  #readLine(bytes: Buffer, at: number, end: number): number {
    let next = at;
    while (next < end && bytes[next] !== LF) next++;
    this.#text += bytes.toString('latin1', at, next);
    if (this.#text.length + this.#trailerText.length > MAX_HEAD_BYTES) throw new BadReply('has a line of over 64 KiB');
    if (next === end) return end;
    if (!this.#text.endsWith('\r')) throw new BadReply('has chunks that are not valid');
    const line = this.#text.slice(0, -1);
    this.#text = '';
    if (this.#state === 'trailers') this.#readTrailer(line);
    else if (this.#state === 'chunk-end' && line === '') this.#state = 'size';
    else {
      const size = this.#state === 'size' ? CHUNK_SIZE.exec(line)?.[1] : undefined;
      if (size === undefined) throw new BadReply('has chunks that are not valid');
      this.#left = Number.parseInt(size, 16);
      this.#state = this.#left > 0 ? 'chunk' : 'trailers';
    }
    return next + 1;
  }

  #readTrailer(line: string): void {
    if (line) this.#trailerText += `\r\n${line}`;
    else {
      if (this.#trailerText) this.trailers = readTrailers(this.#trailerText);
      this.#state = 'done';
    }
  }
}
