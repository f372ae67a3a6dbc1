import { type CountedStatus, GRAPHQL_ERROR, matchesStatus } from '../../common/statuses.js';
import type { CallResult } from '../../resilience/breaker.js';
import type { Policy } from '../../spec/gateway/policies.js';
import { httpStatusOfCode } from '../grpc/status.js';
import type { SideName } from '../routing/side.js';
import type { Rejection } from './admission-control.js';
import { CLIENT_CLOSED } from './reply-sink.js';

/**
 * Once a reply has streamed for this long, its status is reported to the breaker without waiting for its end, since a
 * stream may never end.
 */
const LONG_REPLY_MS = 1000;
const DEFAULT_FAILURE_STATUSES = ['5xx'];

/** Issues permits from a route's breakers and bulkheads, which may be in another process. */
export interface PermitIssuer {
  /**
   * Resolves to the id of a permit for one attempt, or to a rejection. A caller that may have to queue at the bulkhead
   * passes a `waiterId`, by which it can cancel the wait.
   */
  acquirePermit(route: string, side: SideName, timeLeftMs: number, waiterId?: number): Promise<number | Rejection>;
  cancelWait(waiterId: number): void;
  /** Reports a result to the breaker before the attempt has ended. The attempt keeps its slot in the bulkhead. */
  reportResult(permitId: number, result: CallResult, ms: number): void;
  /** Frees the attempt's slot in the bulkhead, and reports its result to the breaker if that has not been done. */
  releasePermit(permitId: number, result: CallResult, ms: number): void;
}

/** One attempt's permission from the breaker, and its slot in the bulkhead. The attempt releases it however it ends. */
export class AttemptPermit {
  #timeToHeadMs: number | undefined;
  #timer: NodeJS.Timeout | undefined;
  #released = false;

  constructor(
    private readonly issuer: PermitIssuer,
    private readonly id: number,
    private readonly breaker: Policy['breaker'],
  ) {}

  onReplyStarted(status: number, ms: number): void {
    this.#timeToHeadMs = ms;
    if (!this.breaker) return;
    this.#timer = setTimeout(() => this.issuer.reportResult(this.id, this.#resultOf(status, ms), ms), LONG_REPLY_MS);
  }

  /** Only the first call counts. `ms` is the time waited, and is used only if no reply has started. */
  release(status: CountedStatus, ms: number): void {
    if (this.#released) return;
    this.#released = true;
    clearTimeout(this.#timer);
    const waitedMs = this.#timeToHeadMs ?? ms;
    this.issuer.releasePermit(this.id, this.#resultOf(status, waitedMs), waitedMs);
  }

  #resultOf(status: CountedStatus, ms: number): CallResult {
    // A client that left after a long wait counts as a slow call. Otherwise, clients that give up on a hung upstream
    // would keep the breaker from ever hearing of it.
    if (status === CLIENT_CLOSED.status) return ms > (this.breaker?.slowCall ?? Infinity) ? 'success' : 'ignored';
    // A GraphQL error may be one field of many, or a client's own mistake, and must not cut off every operation.
    if (status === GRAPHQL_ERROR) return 'success';
    // A gRPC code is judged as the HTTP status that stands for it.
    const asHttp = typeof status === 'string' ? httpStatusOfCode(status.slice('grpc '.length)) : status;
    return matchesStatus(String(asHttp), this.breaker?.statuses ?? DEFAULT_FAILURE_STATUSES) ? 'failure' : 'success';
  }
}
