import type { Head } from '../http-client/headers.js';
import type { Outgoing, Receiver, Transfer, WireError } from '../http-client/transfer.js';
import type { Upstream } from '../routing/upstream.js';
import type { Capture } from './captured-reply.js';

/** A request that no user waits for: a copy, or a repeat. */
export class Leg implements Receiver {
  readonly #transfer: Transfer;
  #closed = false;

  constructor(
    private readonly upstream: Upstream,
    private readonly capture: Capture,
    outgoing: Outgoing,
  ) {
    upstream.inFlight++;
    this.#transfer = upstream.pool.send(outgoing, this);
  }

  abandon(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.upstream.inFlight--;
    this.#transfer.abort();
  }

  onInterim(): void {}

  onHead(head: Head): void {
    this.capture.start(head);
    if (this.capture.done) this.abandon();
  }

  onData(chunk: Buffer): void {
    this.capture.data(chunk);
    if (this.capture.done) this.abandon();
  }

  onEnd(): void {
    this.abandon();
    this.capture.end();
  }

  onError({ kind }: WireError): void {
    this.abandon();
    this.capture.fail(kind === 'no-connection' ? 'timeout' : 'connection');
  }
}
