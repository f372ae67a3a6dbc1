import { retryAfterMs } from '../../common/http-date.js';
import { isAmong } from '../../common/statuses.js';
import type { Head } from '../http-client/headers.js';
import type { Route } from '../routing/route.js';
import type { Side } from '../routing/side.js';
import type { Denial } from './admission-control.js';
import { Attempt } from './attempt.js';
import { Pass } from './permit.js';
import { canResend, type Errand, type Failure, type Flow, LEFT, type Sink, TIMED_OUT } from './upstream-request.js';

const RETRIED = ['502', '503', '504'];
const DENIALS = { breaker: 'The circuit breaker is open.', bulkhead: 'The upstream has too many requests open.' };

let lastWaiter = 0;

/** Gets a reply from one side, under the route's policies: retry around breaker around bulkhead around each attempt. */
export class Call implements Sink, Flow {
  #attempt: Attempt | undefined;
  #last: Attempt | undefined;
  #timer: NodeJS.Timeout | undefined;
  #waiter: number | undefined;
  #failures = 0;
  #resending = false;
  #relaying = false;
  #over = false;

  constructor(
    private readonly route: Route,
    private readonly errand: Errand,
    private readonly headers: string[],
    private side: Side,
    private readonly sink: Sink,
  ) {}

  run(): void {
    this.errand.flow = this;
    this.side.retry?.begin();
    this.#next();
  }

  resume(): void {
    this.#attempt?.resume();
  }

  cancel(): void {
    if (this.#over) return;
    this.#over = true;
    clearTimeout(this.#timer);
    if (this.#waiter) this.route.hub.withdraw(this.#waiter);
    if (this.#attempt) this.#attempt.cancel();
    else this.sink.fail(LEFT);
  }

  start(head: Head): boolean {
    if (
      this.side.retry &&
      this.#isRetried(head.status) &&
      this.#retry(retryAfterMs(head.get('retry-after'), Date.now()))
    )
      return false;
    this.#relaying = true;
    this.#over = !this.sink.start(head);
    return !this.#over;
  }

  data(chunk: Buffer, last: boolean): boolean {
    return this.sink.data(chunk, last);
  }

  end(trailers?: string[]): void {
    this.#over = true;
    this.sink.end(trailers);
  }

  fail(failure: Failure): void {
    const mayGoOn = !this.#relaying && !this.#over;
    // A connection that the upstream had just given up on says nothing of the request. That takes no policy.
    if (mayGoOn && failure.kind === 'stale' && !this.#resending && canResend(this.errand)) {
      this.#resending = true;
      this.#attempt = undefined;
      this.#next();
    } else if (!mayGoOn || (failure.kind === 'injected' && !this.#isRetried(failure.status)) || !this.#retry())
      this.#giveUp(failure);
  }

  #isRetried(status: number): boolean {
    return isAmong(String(status), this.route.policy.retry?.statuses ?? RETRIED);
  }

  #retry(askedMs?: number): boolean {
    if (!canResend(this.errand)) return false;
    const wait = this.side.retry?.next(++this.#failures, askedMs, this.errand.deadlineAt - performance.now());
    if (wait === undefined) return false;
    this.#attempt = undefined;
    this.#timer = setTimeout(() => this.#next(), wait);
    return true;
  }

  #giveUp(failure: Failure): void {
    this.#over = true;
    this.sink.fail(failure);
  }

  /** An attempt never changes sides to hide a failure: only because the candidate has gone meanwhile. */
  #followRoute(): Side {
    if (this.route.weight === 0) this.side = this.route.stable;
    return this.side;
  }

  #next(): void {
    const { breaker, bulkhead } = this.route.policy;
    if (breaker || bulkhead) void this.#getPass();
    else this.#try(undefined);
  }

  async #getPass(): Promise<void> {
    const { hub, config, policy } = this.route;
    const side = this.#followRoute();
    this.#waiter = policy.bulkhead?.wait ? ++lastWaiter : undefined;
    const answer = await hub.admit(config.name, side.name, this.errand.deadlineAt - performance.now(), this.#waiter);
    this.#waiter = undefined;
    const pass = typeof answer === 'number' ? new Pass(hub, answer, policy.breaker) : undefined;
    const isLate = performance.now() >= this.errand.deadlineAt;
    if (this.#over || isLate || side !== this.#followRoute()) {
      pass?.ended(LEFT.status, 0);
      // A candidate whose bulkhead is too slow for the deadline has failed that user all the same.
      if (isLate && typeof answer !== 'number' && answer.blame) side.tally.refuse(this.errand, TIMED_OUT.status);
      if (!this.#over) isLate ? this.#giveUp(TIMED_OUT) : this.#next();
    } else if (pass) this.#try(pass);
    else this.#deny(answer as Denial);
  }

  #deny({ by, retryAfter, blame }: Denial): void {
    this.route.refusals.add(by);
    if (blame) this.side.tally.refuse(this.errand, 503);
    this.errand.fault ??= this.route.faults.active[0];
    this.#giveUp({ kind: by, status: 503, text: DENIALS[by], retryAfterMs: retryAfter });
  }

  #try(pass: Pass | undefined): void {
    const { route, errand } = this;
    const side = this.#followRoute();
    const attempt = new Attempt(route, errand, side.next(this.#last?.upstream), side.tally, this);
    attempt.pass = pass;
    attempt.fresh = this.#resending;
    if (!this.#last && route.mirrors.any) attempt.mirrored = side.name;
    this.#attempt = attempt;
    this.#last = attempt;
    attempt.start(this.headers);
  }
}
