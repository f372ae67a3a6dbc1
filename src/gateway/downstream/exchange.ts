import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { Head, textOf, without } from '../http-client/headers.js';
import type { Source } from '../metrics/request-stats.js';
import { declined, type Errand, type Failure, type Flow, LEFT, type Sink } from '../proxy/upstream-request.js';
import type { InjectedFault } from '../routing/fault-injection.js';
import type { Route } from '../routing/route.js';
import type { Side } from '../routing/side.js';
import type { Guest, Peer } from './client-connections.js';
import type { Front } from './server-context.js';
import { Upload } from './upload.js';
import { type Request, tunnel } from './websocket.js';

const SHAREABLE = /public|s-maxage/i;
/** Node joins text to the head, and writes both at once. Past this size, the copying costs more than that saves. */
const SMALL_BYTES = 16 * 1024;
const BREACHES = {
  bodySize: declined(413, 'The body is too large.'),
  bodyTimeout: declined(408, 'The body was too slow in coming.'),
};

/** One request of a client, and the reply that the client gets. */
export class Visit implements Errand, Sink, Guest {
  readonly startedAt = performance.now();
  readonly method: string;
  readonly path: string;
  readonly websocket: boolean;
  place = -1;
  route: Route | undefined;
  side: Side | undefined;
  /** As they are sent on. */
  headers: string[] = [];
  upload: Upload | undefined;
  /** A Set-Cookie that keeps the user on one side. */
  cookie: string | undefined;
  repeatable = false;
  deadlineAt = Infinity;
  hurried = false;
  flow: Flow | undefined;
  sent = false;
  fault: InjectedFault | undefined;
  source: Source = 'upstream';
  status = 0;
  over = false;
  #added: string[] | undefined;
  #paused = false;

  constructor(
    private readonly front: Front,
    readonly request: IncomingMessage,
    private readonly response: ServerResponse,
    readonly peer: Peer,
    readonly target: string,
  ) {
    const query = target.indexOf('?');
    this.method = request.method ?? 'GET';
    this.path = query < 0 ? target : target.slice(0, query);
    this.websocket = (request as Request).upgrade;
    peer.guests.add(this);
  }

  /** With `awaitsInvitation`, the client sends its body only after a 100. */
  expectBody(keep: number, maxBytes: number, awaitsInvitation: boolean): void {
    this.upload = new Upload(this.request, {
      keep,
      maxBytes,
      pauseMs: this.front.limits.bodyTimeout,
      invite: () => awaitsInvitation && this.response.writeContinue(),
      onBreach: (limit) => this.breach(limit),
    });
  }

  breach(limit: keyof typeof BREACHES): void {
    if (this.over) return;
    const { flow } = this;
    this.front.peers.limited.add(limit);
    if (limit === 'bodyTimeout') this.response.shouldKeepAlive = false;
    this.fail(BREACHES[limit]);
    flow?.cancel();
  }

  /** Says where the reply is from, with headers that tell the client. */
  comesFrom(source: Source, ...lines: string[]): void {
    this.source = source;
    this.#added = lines;
  }

  answer(head: Head, body: Buffer): void {
    if (this.start(head) && body.length > 0) this.data(body, true);
    this.end();
  }

  answerPlainly(status: number, text: string, ...lines: string[]): void {
    const body = Buffer.from(`${text}\n`);
    this.answer(new Head(status, STATUS_CODES[status] ?? '', lines, body.length), body);
  }

  interim({ status, reason, lines }: Head): void {
    const { response, request } = this;
    // A reply that is waiting behind another on its connection has no socket yet.
    if (status === 100 || this.over || this.status > 0 || request.httpVersionMinor === 0) return;
    response.socket?.write(`HTTP/1.1 ${status} ${reason}\r\n${textOf(lines)}\r\n`, 'latin1');
  }

  start(head: Head): boolean {
    if (this.over) return false;
    const { response } = this;
    const { status, length } = head;
    const canChunk =
      length === undefined &&
      this.request.httpVersionMinor > 0 &&
      this.method !== 'HEAD' &&
      status !== 204 &&
      status !== 304;
    const lines = canChunk || head.get('trailer') === undefined ? head.lines.slice() : without(head.lines, ['trailer']);
    // A shared cache would hand one user's place to everyone.
    if (this.cookie && !SHAREABLE.test(head.get('cache-control') ?? '')) lines.unshift('Set-Cookie', this.cookie);
    if (this.#added) lines.push(...this.#added);
    // Last, because Node re-encodes a Content-Disposition that follows it, and throws on UTF-8 bytes there.
    if (length !== undefined && status !== 204) lines.push('Content-Length', `${length}`);
    if (this.front.closing) response.shouldKeepAlive = false;
    response.writeHead(status, head.reason, lines);
    this.status = status;
    // Behind another reply, Node would put the head in front of a 100 that is still waiting there.
    if (head.alone || !response.socket) response.write('', 'latin1');
    return true;
  }

  data(chunk: Buffer, last: boolean): boolean {
    const { response } = this;
    if (this.over) return true;
    if (last) {
      if (chunk.length <= SMALL_BYTES) response.end(chunk.toString('latin1'), 'latin1');
      else response.end(chunk);
      return true;
    }
    if (response.write(chunk)) return true;
    if (!this.#paused) response.once('drain', () => this.#resume());
    this.#paused = true;
    return false;
  }

  end(trailers?: string[]): void {
    const { response } = this;
    if (this.over) return;
    if (trailers)
      response.addTrailers(trailers.flatMap((name, i) => (i % 2 ? [] : [[name, trailers[i + 1]] as [string, string]])));
    if (!response.writableEnded) response.end();
    this.#finish(this.status);
  }

  fail({ kind, status, text, retryAfterMs }: Failure): void {
    if (this.over) return;
    if (kind !== 'declined') this.fault?.countLost(this.startedAt);
    if (kind === 'left') this.#finish(status);
    else if (this.status > 0) {
      this.response.destroy();
      this.#finish(status);
    } else {
      const wait = retryAfterMs === undefined ? [] : ['Retry-After', `${Math.max(1, Math.ceil(retryAfterMs / 1000))}`];
      this.cookie = undefined;
      this.comesFrom('gateway', ...wait);
      this.answerPlainly(status, text, 'Content-Type', 'text/plain');
    }
  }

  tunnel({ status, lines }: Head, socket: Socket): void {
    this.peer.tunnelled = true;
    tunnel(this.peer.socket, socket, lines, this.front.limits.sendTimeout);
    this.#finish(status);
  }

  leave(): void {
    this.flow?.cancel();
    this.fail(LEFT);
  }

  #resume(): void {
    this.#paused = false;
    this.flow?.resume();
  }

  #finish(status: number): void {
    this.over = true;
    this.status = status;
    this.peer.release(this);
    this.upload?.drop();
    this.route?.replies.add(this.source, status);
    this.front.record(this);
  }
}
