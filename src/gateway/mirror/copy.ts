import { randomUUID } from 'node:crypto';
import type { MirrorSettings } from '../../spec/admin-api/mirrors.js';
import { BodyBuffer, type MemoryBudget } from '../body-buffer.js';
import type { UploadObserver } from '../downstream/upload.js';
import { omitHeaders } from '../http-client/headers.js';
import type { OutgoingRequest } from '../http-client/transfer.js';
import type { IndexedSet } from '../indexed-set.js';
import type { RequestStats } from '../metrics/request-stats.js';
import { upstreamTargetOf } from '../proxy/upstream-request.js';
import { BackgroundRequest } from './background-request.js';
import { CapturedReply } from './captured-reply.js';
import type { GrpcCalls } from './grpc/calls.js';
import { type CopySkipReason, isRepeatable } from './selection.js';
import type { PrimaryRequest, ShadowInstance } from './types.js';
import { isConditional, wasCarriedOut } from './validators.js';

/** What a copy needs of its mirror. */
export interface CopyOwner {
  readonly settings: MirrorSettings;
  readonly memoryBudget: MemoryBudget;
  readonly openCopies: IndexedSet<RequestCopy>;
  readonly stable: RequestStats;
  readonly candidate: RequestStats;
  readonly grpc: GrpcCalls;
  headersFor(copy: RequestCopy): string[];
  /** Says why a request is not to be copied. It is asked again once the body is there, which may hold a mutation. */
  whyNotCopied(primaryRequest: PrimaryRequest, body: Buffer | undefined): CopySkipReason | undefined;
  /** Counts a sampled request that was not sent to the shadow. */
  countSkip(shadow: ShadowInstance, reason: CopySkipReason): void;
  /** Counts the shadow's reply. */
  countReply(shadow: ShadowInstance, reply: CapturedReply): void;
  /** Counts and compares both replies, once both are complete. */
  countPair(copy: RequestCopy): void;
  skipComparison(shadow: ShadowInstance, reason: string): void;
}

const onTimeout = (copy: RequestCopy): void => copy.onTimeout();

/**
 * Follows one mirrored request until both replies are in. The user's own attempt writes its reply to `primary`, and
 * never waits for anything here.
 */
export class RequestCopy implements UploadObserver {
  readonly id = randomUUID();
  setIndex = -1;
  readonly primary: CapturedReply;
  /** The shadow's reply. It is absent until the copy is sent. */
  shadow: CapturedReply | undefined;
  readonly isConditional: boolean;
  readonly #requestBody: BodyBuffer | undefined;
  readonly #timer: NodeJS.Timeout;
  #shadowRequest: BackgroundRequest | undefined;
  #onFinished: (() => void) | undefined;
  #finished = false;
  /** Whether the copy is ready, and is held until stable has answered. */
  #isHeld = false;

  constructor(
    private readonly mirror: CopyOwner,
    readonly instance: ShadowInstance,
    readonly primaryRequest: PrimaryRequest,
  ) {
    const { upload } = primaryRequest.request;
    this.isConditional = isConditional(primaryRequest.headers);
    this.primary = new CapturedReply(this.#newBody(), this, primaryRequest.request);
    this.#requestBody = upload && this.#newBody();
    // The timer starts at once. Otherwise, an upload that stalls would count against `maxInFlight` for ever.
    this.#timer = setTimeout(onTimeout, mirror.settings.timeout, this);
    upload?.observe(this);
  }

  /** Sends the copy, unless it has a body. A copy with a body is sent once all of that has arrived. */
  start(): void {
    if (!this.#requestBody) this.#sendUnlessRefused();
  }

  /** Sends the copy, and also its original to stable with these headers, for a request that no user waits for. */
  startWithOriginal(headers: string[], onFinished?: () => void): void {
    // The request that is sent second queues behind the first, so a fixed order would make one side look slower.
    const isCopyFirst = Math.random() < 0.5;
    if (isCopyFirst) this.start();
    const original = new BackgroundRequest(this.primaryRequest.upstream, this.primary, this.toOutgoing(headers));
    this.#onFinished = (): void => {
      original.abort();
      onFinished?.();
    };
    if (!isCopyFirst) this.start();
  }

  /** Ends the copy, because the client has left or the mirror has closed. */
  cancel(): void {
    if (this.#finished) return;
    if (!this.shadow) this.mirror.countSkip(this.instance, 'client-left');
    else if (this.shadow.done) this.mirror.skipComparison(this.instance, 'client-left');
    else this.instance.counts.requests.add('cancelled');
    this.#finish();
  }

  toOutgoing(headers: string[]): OutgoingRequest {
    const { request } = this.primaryRequest;
    const { method, body, operation, edits } = request;
    const other = operation?.rewritten;
    if (other)
      return {
        method,
        target: upstreamTargetOf({ target: other.target, edits }),
        headers: omitHeaders(headers, ['content-length']),
        body: other.body,
      };
    return { method, target: upstreamTargetOf(request), headers, body: this.#requestBody?.bytes() ?? body };
  }

  onChunk(chunk: Buffer): void {
    if (!this.#finished && !this.#requestBody?.add(chunk)) this.#skip(this.#requestBody?.overflow as CopySkipReason);
  }

  onComplete(): void {
    if (this.#finished) return;
    this.#timer.refresh();
    const isStream = this.mirror.grpc.revealsStream(this.primaryRequest.request, this.#requestBody);
    const reason = isStream ? 'grpc-stream' : this.mirror.whyNotCopied(this.primaryRequest, this.#requestBody?.bytes());
    if (reason) this.#skip(reason);
    else this.#sendUnlessRefused();
  }

  onCaptured(reply: CapturedReply): void {
    const { mirror, primary, shadow } = this;
    (reply === primary ? mirror.stable : mirror.candidate).inFlight.delete(reply);
    if (this.#finished) return;
    if (this.#isHeld && !shadow) {
      this.#timer.refresh();
      this.#sendUnlessRefused();
      return;
    }
    if (reply === shadow) mirror.countReply(this.instance, shadow);
    if (!primary.done || !shadow?.done) return;
    mirror.countPair(this);
    this.#finish();
  }

  onTimeout(): void {
    if (!this.shadow) this.#skip('busy');
    this.shadow?.fail('timeout');
    if (this.#finished) return;
    // Stable has not answered either, so the time says nothing against the shadow.
    this.mirror.skipComparison(this.instance, 'slow');
    this.#finish();
  }

  #newBody(): BodyBuffer {
    return new BodyBuffer(this.mirror.settings.maxBody, this.mirror.memoryBudget);
  }

  /** A copy has no validators, so a conditional write is sent only once stable has found that its condition holds. */
  #sendUnlessRefused(): void {
    const { primary } = this;
    this.#isHeld = this.isConditional && !isRepeatable(this.primaryRequest.request);
    if (!this.#isHeld || (primary.done && wasCarriedOut(primary.status))) this.#send();
    else if (primary.done) this.#skip('conditional');
  }

  #send(): void {
    const { mirror, primary } = this;
    this.shadow = new CapturedReply(this.#newBody(), this, this.primaryRequest.request);
    mirror.candidate.inFlight.add(this.shadow);
    if (!primary.done) mirror.stable.inFlight.add(primary);
    this.#shadowRequest = new BackgroundRequest(
      this.instance.upstream,
      this.shadow,
      this.toOutgoing(mirror.headersFor(this)),
    );
  }

  #skip(reason: CopySkipReason): void {
    this.mirror.countSkip(this.instance, reason);
    this.#finish();
  }

  #finish(): void {
    this.#finished = true;
    clearTimeout(this.#timer);
    this.primary.end();
    this.shadow?.end();
    this.#shadowRequest?.abort();
    this.mirror.grpc.revealsStream(this.primaryRequest.request, this.primary.body);
    this.#requestBody?.release();
    this.primary.body.release();
    this.shadow?.body.release();
    this.mirror.openCopies.delete(this);
    this.#onFinished?.();
  }
}
