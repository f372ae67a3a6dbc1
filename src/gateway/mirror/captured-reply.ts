import type { Reply } from '../../analysis/diff/types.js';
import type { Body } from '../body-buffer.js';
import type { Head } from '../http-client/headers.js';
import type { Errand } from '../proxy/upstream-request.js';

const EVENTS = /text\/event-stream/i;
const WIRE_HEADERS = ['content-encoding', 'content-type'];

export type Fault = 'timeout' | 'connection' | 'broken';

/** One side's reply, kept until it ends or there is no point in keeping more. Both sides are timed by this alike. */
export class Capture {
  readonly startedAt = performance.now();
  place = -1;
  status = 0;
  ms = 0;
  done = false;
  fault: Fault | undefined;
  /** A stream has no end to wait for. */
  streaming = false;
  #head: Head | undefined;

  constructor(
    readonly body: Body,
    private readonly owner: { onCaptured(capture: Capture): void },
    /** A repeat has none, since it is in no tally. */
    readonly errand?: Errand,
  ) {}

  start(head: Head): void {
    if (this.done) return;
    this.status = head.status;
    this.#head = head;
    this.streaming = EVENTS.test(head.get('content-type') ?? '');
    if (this.streaming) this.end();
  }

  data(chunk: Buffer): void {
    if (!this.done && !this.body.add(chunk)) this.end();
  }

  fail(fault: Fault): void {
    if (this.done) return;
    this.fault = fault === 'connection' && this.status > 0 ? 'broken' : fault;
    this.status = fault === 'timeout' ? 504 : 502;
    this.end();
  }

  end(): void {
    if (this.done) return;
    this.done = true;
    this.ms = performance.now() - this.startedAt;
    this.owner.onCaptured(this);
  }

  /** Whether there is no need to look closer, which is so for most pairs. */
  isSameAs(other: Capture, headers: readonly string[]): boolean {
    for (const name of headers) if (this.#header(name) !== other.#header(name)) return false;
    for (const name of WIRE_HEADERS) if (this.#header(name) !== other.#header(name)) return false;
    return this.status === other.status && this.body.bytes().equals(other.body.bytes());
  }

  #header(name: string): string | number | undefined {
    return name === 'content-length' ? this.#head?.length : this.#head?.get(name);
  }

  reply(): Reply {
    return { status: this.status, headers: this.#head?.record() ?? {}, body: this.body.bytes() };
  }
}
