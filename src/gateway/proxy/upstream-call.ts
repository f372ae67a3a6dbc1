import { retryAfterMs } from '../../common/http-date.js';
import { matchesStatus } from '../../common/statuses.js';
import { pushbackMs, statusForPolicies } from '../grpc/call.js';
import type { ReplyHead } from '../http-client/reply-head.js';
import type { RouteSide } from '../routing/side.js';
import type { Rejection } from './admission-control.js';
import { Attempt } from './attempt.js';
import { AttemptPermit } from './permit.js';
import type { ProxyRoute } from './proxy-route.js';
import { CLIENT_CLOSED, type Failure, type ReplySink, TIMED_OUT } from './reply-sink.js';
import { canResend, type FlowControl, type UpstreamRequest } from './upstream-request.js';

const DEFAULT_RETRY_STATUSES = ['502', '503', '504'];
const REJECTION_TEXT = {
  breaker: 'The circuit breaker is open.',
  bulkhead: 'The upstream has too many requests open.',
};

let lastWaiterId = 0;

/**
 * Gets a reply from one side of a route, in one or more attempts. The policies nest in this order: the retry around the
 * breaker, around the bulkhead, around each attempt. The call is its attempts' sink, so it sees each reply or failure
 * first, and either retries or passes it on.
 */
export class UpstreamCall implements ReplySink, FlowControl {
  /** The attempt in progress, if any. */
  #attempt: Attempt | undefined;
  #lastAttempt: Attempt | undefined;
  #retryTimer: NodeJS.Timeout | undefined;
  /** Set while the call may be queued at the bulkhead. */
  #waiterId: number | undefined;
  #failures = 0;
  #hadStaleConnection = false;
  /** Whether a reply has been passed to the sink, after which nothing can be retried. */
  #relaying = false;
  #finished = false;

  constructor(
    private readonly route: ProxyRoute,
    private readonly request: UpstreamRequest,
    private readonly headers: string[],
    private side: RouteSide,
    private readonly sink: ReplySink,
  ) {}

  run(): void {
    this.request.flow = this;
    this.side.retry?.begin();
    this.#nextAttempt();
  }

  #nextAttempt(): void {
    const { breaker, bulkhead } = this.route.policy;
    if (breaker || bulkhead) void this.#attemptWithPermit();
    else this.#startAttempt(undefined);
  }

  async #attemptWithPermit(): Promise<void> {
    const { shared, config, policy } = this.route;
    const side = this.#currentSide();
    this.#waiterId = policy.bulkhead?.wait ? ++lastWaiterId : undefined;
    const timeLeftMs = this.request.deadlineAt - performance.now();
    const answer = await shared.acquirePermit(config.name, side.name, timeLeftMs, this.#waiterId);
    this.#waiterId = undefined;
    const permit = typeof answer === 'number' ? new AttemptPermit(shared, answer, policy.breaker) : undefined;
    const isLate = performance.now() >= this.request.deadlineAt;
    if (!this.#finished && !isLate && side === this.#currentSide()) {
      if (permit) this.#startAttempt(permit);
      else this.#reject(answer as Rejection);
      return;
    }

    // During the wait, the client has left, the deadline has passed, or the candidate has been rolled back.
    permit?.release(CLIENT_CLOSED.status, 0);
    // A request whose deadline passed in the candidate's bulkhead queue made no attempt, but counts as its error.
    if (isLate && typeof answer !== 'number' && answer.countsAsError)
      side.stats.addRejected(this.request, TIMED_OUT.status);
    if (this.#finished) return;
    if (isLate) this.#giveUp(TIMED_OUT);
    else this.#nextAttempt();
  }

  #startAttempt(permit: AttemptPermit | undefined): void {
    const { route, request } = this;
    const side = this.#currentSide();
    const failed = this.#lastAttempt?.upstream;
    const upstream = request.affinity?.instanceOf(side, failed) ?? side.next(failed);
    const attempt = new Attempt(route, request, upstream, side.stats, this);
    attempt.permit = permit;
    attempt.newConnection = this.#hadStaleConnection;
    if (!this.#lastAttempt) route.sample.offer(request, this.headers, attempt.startedAt);
    if (!this.#lastAttempt && route.mirrors.isActive) attempt.mirroredSide = side.name;
    this.#attempt = attempt;
    this.#lastAttempt = attempt;
    attempt.start(this.headers);
  }

  /** A call moves to stable only if the candidate's weight has dropped to 0 meanwhile, and never to hide a failure. */
  #currentSide(): RouteSide {
    if (!this.route.usesCandidate) this.side = this.route.stable;
    return this.side;
  }

  #reject({ by, retryAfter, countsAsError }: Rejection): void {
    this.route.stats.refusals.add(by);
    if (countsAsError) this.side.stats.addRejected(this.request, 503);
    // During a drill, the rejection counts as a request that the fault has lost.
    this.request.fault ??= this.route.faults.active[0];
    this.#giveUp({ kind: by, status: 503, text: REJECTION_TEXT[by], retryAfterMs: retryAfter });
  }

  start(head: ReplyHead): boolean {
    const wantsRetry = this.side.retry && this.#isRetryable(statusForPolicies(head, this.request.operation));
    if (wantsRetry && this.#scheduleRetry(pushbackMs(head) ?? retryAfterMs(head.get('retry-after'), Date.now())))
      return false;
    this.#relaying = true;
    this.#finished = !this.sink.start(head);
    return !this.#finished;
  }

  data(chunk: Buffer, last: boolean): boolean {
    return this.sink.data(chunk, last);
  }

  end(trailers?: string[]): void {
    this.#finished = true;
    this.sink.end(trailers);
  }

  fail(failure: Failure): void {
    if (this.#relaying || this.#finished) {
      this.#giveUp(failure);
    } else if (failure.kind === 'stale' && !this.#hadStaleConnection && canResend(this.request)) {
      // The upstream had just closed an idle connection, which says nothing about this request. So it is sent once more
      // on a new connection, with or without a retry policy.
      this.#hadStaleConnection = true;
      this.#attempt = undefined;
      this.#nextAttempt();
    } else {
      // An injected error stands for a reply, so its status decides whether it is retried.
      const wantsRetry = failure.kind !== 'injected' || this.#isRetryable(failure.status);
      if (!wantsRetry || !this.#scheduleRetry()) this.#giveUp(failure);
    }
  }

  resume(): void {
    this.#attempt?.resume();
  }

  cancel(): void {
    if (this.#finished) return;
    this.#finished = true;
    clearTimeout(this.#retryTimer);
    if (this.#waiterId) this.route.shared.cancelWait(this.#waiterId);
    if (this.#attempt) this.#attempt.cancel();
    else this.sink.fail(CLIENT_CLOSED);
  }

  #isRetryable(status: number): boolean {
    return matchesStatus(String(status), this.route.policy.retry?.statuses ?? DEFAULT_RETRY_STATUSES);
  }

  /** Returns false if the request cannot be resent or the policy allows no retry. `requestedMs` is the server's. */
  #scheduleRetry(requestedMs?: number): boolean {
    if (!canResend(this.request) || requestedMs === Infinity) return false;
    const waitMs = this.side.retry?.next(++this.#failures, requestedMs, this.request.deadlineAt - performance.now());
    if (waitMs === undefined) return false;
    this.#attempt = undefined;
    this.#retryTimer = setTimeout(() => this.#nextAttempt(), waitMs);
    return true;
  }

  #giveUp(failure: Failure): void {
    this.#finished = true;
    this.sink.fail(failure);
  }
}
