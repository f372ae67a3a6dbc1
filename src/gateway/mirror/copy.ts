import { randomUUID } from 'node:crypto';
import { Body } from '../body-buffer.js';
import type { Watcher } from '../downstream/upload.js';
import type { Outgoing } from '../http-client/transfer.js';
import type { Errand } from '../proxy/upstream-request.js';
import type { Upstream } from '../routing/upstream.js';
import { Leg } from './background-request.js';
import { Capture } from './captured-reply.js';
import type { Mirror, Shadow } from './mirror.js';
import type { Skip } from './selection.js';

/** A request as it went to the side that serves it. */
export interface Original {
  errand: Errand;
  headers: string[];
  upstream: Upstream;
  onStable: boolean;
}

const onTimeout = (copy: Copy): void => copy.onTimeout();

/**
 * One mirrored request, until both replies are in. The user's attempt writes to `primary` and never waits for
 * anything here.
 */
export class Copy implements Watcher {
  readonly id = randomUUID();
  place = -1;
  readonly primary: Capture;
  /** Absent until the request's body has arrived. */
  shadow: Capture | undefined;
  readonly #requestBody: Body | undefined;
  readonly #timer: NodeJS.Timeout;
  #leg: Leg | undefined;
  #over = false;

  constructor(
    private readonly mirror: Mirror,
    readonly target: Shadow,
    readonly original: Original,
  ) {
    const { upload } = original.errand;
    this.primary = new Capture(this.#newBody(), this, original.errand);
    this.#requestBody = upload && this.#newBody();
    // Or an upload that stalls would keep its place for ever.
    this.#timer = setTimeout(onTimeout, mirror.settings.timeout, this);
    upload?.watch(this);
  }

  /** A copy with a body leaves once that has arrived. */
  start(): void {
    if (!this.#requestBody) this.#send();
  }

  /** The client has left, or the mirror has ended. */
  cancel(): void {
    if (this.#over) return;
    if (!this.shadow) this.mirror.countSkip(this.target, 'client-left');
    else if (this.shadow.done) this.mirror.comparisons.skip(this.target, 'client-left');
    else this.target.counts.requests.add('cancelled');
    this.#finish();
  }

  outgoing(headers: string[]): Outgoing {
    const { method, target, repeatable } = this.original.errand;
    return { method, target, headers, body: this.#requestBody?.bytes(), repeatable };
  }

  onChunk(chunk: Buffer): void {
    if (!this.#over && !this.#requestBody?.add(chunk)) this.#skip(this.#requestBody?.cut as Skip);
  }

  onWhole(): void {
    if (this.#over) return;
    this.#timer.refresh();
    this.#send();
  }

  onCaptured(capture: Capture): void {
    const { mirror, primary, shadow } = this;
    (capture === primary ? mirror.stable : mirror.candidate).open.delete(capture);
    if (this.#over) return;
    if (capture === shadow) mirror.countReply(this.target, shadow);
    if (!primary.done || !shadow?.done) return;
    mirror.countPair(this);
    this.#finish();
  }

  onTimeout(): void {
    if (!this.shadow) this.#skip('busy');
    this.shadow?.fail('timeout');
    if (this.#over) return;
    // Stable has not answered either, so the time says nothing against the shadow.
    this.mirror.comparisons.skip(this.target, 'slow');
    this.#finish();
  }

  #newBody(): Body {
    return new Body(this.mirror.settings.maxBody, this.mirror.allowance);
  }

  #send(): void {
    const { mirror, primary } = this;
    this.shadow = new Capture(this.#newBody(), this, this.original.errand);
    mirror.candidate.open.add(this.shadow);
    if (!primary.done) mirror.stable.open.add(primary);
    this.#leg = new Leg(this.target.upstream, this.shadow, this.outgoing(mirror.headersFor(this)));
  }

  #skip(reason: Skip): void {
    this.mirror.countSkip(this.target, reason);
    this.#finish();
  }

  #finish(): void {
    this.#over = true;
    clearTimeout(this.#timer);
    this.primary.end();
    this.shadow?.end();
    this.#leg?.abandon();
    this.#requestBody?.release();
    this.primary.body.release();
    this.shadow?.body.release();
    this.mirror.open.delete(this);
  }
}
