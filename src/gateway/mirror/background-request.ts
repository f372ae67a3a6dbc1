import type { ReplyHead } from '../http-client/reply-head.js';
import type { OutgoingRequest, Transfer, TransferListener, TransportError } from '../http-client/transfer.js';
import type { Upstream } from '../routing/upstream.js';
import type { CapturedReply } from './captured-reply.js';

/** A request that no user waits for: a copy to the shadow, or a repeat to stable. */
export class BackgroundRequest implements TransferListener {
  readonly #transfer: Transfer;
  #closed = false;

  constructor(
    private readonly upstream: Upstream,
    private readonly reply: CapturedReply,
    outgoing: OutgoingRequest,
  ) {
    upstream.inFlight++;
    this.#transfer = upstream.pool.send(outgoing, this);
  }

  abort(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.upstream.inFlight--;
    this.#transfer.abort();
  }

  onInterim(): void {}

  onHead(head: ReplyHead): void {
    this.reply.start(head);
    if (this.reply.done) this.abort();
  }

  onData(chunk: Buffer): void {
    this.reply.data(chunk);
    if (this.reply.done) this.abort();
  }

  onEnd(trailers: string[] | undefined): void {
    this.abort();
    this.reply.complete(trailers);
  }

  onError({ kind }: TransportError): void {
    this.abort();
    this.reply.fail(kind === 'no-connection' ? 'timeout' : 'connection');
  }
}
