import type { Socket } from 'node:net';
import { writeDeadline } from '../../resilience/deadline/header.js';
import { type Head, without } from '../http-client/headers.js';
import type { Receiver, Transfer, WireError } from '../http-client/transfer.js';
import type { OpenRequest, Tally } from '../metrics/request-stats.js';
import type { Copy } from '../mirror/copy.js';
import type { InjectedFault } from '../routing/fault-injection.js';
import type { Route } from '../routing/route.js';
import type { Upstream } from '../routing/upstream.js';
import type { Pass } from './permit.js';
import { type Errand, type Failure, type Flow, LEFT, type Sink, TIMED_OUT } from './upstream-request.js';

const NO_COPIES: readonly Copy[] = [];
/** A reply that was declined is read to its end if that comes soon, which keeps its connection. */
const DISCARD = { ms: 1000, bytes: 64 * 1024 };
const FAILED = 'The upstream failed.';

const onTimer = (attempt: Attempt): void => attempt.onTimer();

/** One try at one instance. Whatever is later made of it, its side's tally has it as it was. */
export class Attempt implements Receiver, Flow, OpenRequest {
  readonly startedAt = performance.now();
  place = -1;
  /** Each may be set before `start`. */
  pass: Pass | undefined;
  mirrored: 'stable' | 'candidate' | undefined;
  fresh = false;
  #transfer: Transfer | undefined;
  #copies = NO_COPIES;
  #timer: NodeJS.Timeout | undefined;
  #held: { fault: InjectedFault; withdraw?(): void } | undefined;
  #status = 0;
  /** Below zero while the reply is wanted. */
  #discarded = -1;
  /** Since when it is the upstream that the rest of the reply waits for. Infinity while it is the client. */
  #heardAt = 0;
  #settled = false;

  constructor(
    private readonly route: Route,
    readonly errand: Errand,
    readonly upstream: Upstream,
    private readonly tally: Tally | undefined,
    private readonly sink: Sink,
  ) {}

  start(headers: string[]): void {
    this.tally?.open.add(this);
    this.upstream.inFlight++;
    this.#wakeIn(Math.min(this.route.timeLimit, this.errand.deadlineAt - this.startedAt));
    const fault = this.route.faults.striking(this.upstream);
    if (fault) this.#suffer(fault, headers);
    else this.#send(headers);
  }

  resume(): void {
    this.#heardAt = performance.now();
    this.#transfer?.resume();
  }

  cancel(): void {
    if (this.#settled) return;
    this.#settle(this.#status >= 500 ? this.#status : LEFT.status);
    for (const copy of this.#copies) copy.cancel();
    if (this.#discarded < 0) this.sink.fail(LEFT);
  }

  onWritable(): void {
    if (this.#discarded < 0) this.errand.upload?.feed(this.#transfer as Transfer);
  }

  onInterim(head: Head): void {
    this.errand.interim?.(head);
  }

  onHead(head: Head): void {
    const { errand, route } = this;
    this.#status = head.status;
    errand.sent = true;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.pass?.started(head.status, performance.now() - this.#waitingSince());
    for (const { primary } of this.#copies) primary.start(head);
    if (this.sink.start(head)) {
      if (route.config.stallTimeout && !this.#settled) this.#wakeIn(route.config.stallTimeout);
      return;
    }
    this.#discarded = 0;
    errand.upload?.withhold(this.#transfer);
    this.pass?.ended(head.status, 0);
    this.#wakeIn(DISCARD.ms);
  }

  onData(chunk: Buffer, last: boolean): void {
    if (this.#discarded >= 0) this.#discarded += chunk.length;
    else {
      if (this.#timer) this.#heardAt = performance.now();
      if (!this.sink.data(chunk, last) && !last) {
        this.#heardAt = Infinity;
        this.#transfer?.pause();
      }
    }
    for (const { primary } of this.#copies) primary.data(chunk);
    if (this.#discarded > DISCARD.bytes && !last) this.#stopDiscarding();
  }

  onEnd(trailers: string[] | undefined): void {
    this.#settle(this.#status);
    if (this.#discarded < 0) this.sink.end(trailers);
    for (const { primary } of this.#copies) primary.end();
  }

  /** The handshake is counted as a request. The tunnel stays open on its instance, so a drain waits for it. */
  onUpgrade(head: Head, socket: Socket): void {
    this.#settle(head.status);
    this.upstream.inFlight++;
    socket.once('close', () => this.upstream.inFlight--);
    this.errand.tunnel?.(head, socket);
  }

  onError({ kind, cause }: WireError): void {
    if (kind !== 'stale') this.route.complain(this.upstream, cause);
    this.#fail(kind === 'no-connection' ? { ...TIMED_OUT, kind } : { kind, status: 502, text: FAILED });
  }

  onTimer(): void {
    if (this.#discarded >= 0) this.#stopDiscarding();
    else if (this.#status > 0) this.#checkStall();
    else this.#checkStart();
  }

  #checkStart(): void {
    const { route, errand } = this;
    const due = Math.min(this.#waitingSince() + route.timeLimit, errand.deadlineAt);
    const left = due - performance.now();
    if (left >= 1) this.#wakeIn(left);
    else {
      route.complain(this.upstream, 'no reply in time');
      // Or a few impatient clients could open the breaker for all.
      if (errand.hurried && due === errand.deadlineAt)
        this.pass?.ended(LEFT.status, performance.now() - this.#waitingSince());
      this.#fail(TIMED_OUT);
    }
  }

  #checkStall(): void {
    const { stallTimeout } = this.route.config;
    // A reload may have removed it.
    if (!stallTimeout) return;
    const left = stallTimeout - Math.max(0, performance.now() - Math.max(this.#heardAt, this.#waitingSince()));
    if (left >= 1) this.#wakeIn(left);
    else {
      this.route.complain(this.upstream, 'its reply stalled');
      this.#fail(TIMED_OUT);
    }
  }

  /** The time that a client takes over its body is not the upstream's. */
  #waitingSince(): number {
    return Math.max(this.startedAt, this.errand.upload?.movedAt ?? 0);
  }

  #wakeIn(ms: number): void {
    this.#timer = setTimeout(onTimer, ms, this);
  }

  #suffer(fault: InjectedFault, headers: string[]): void {
    const { effect, status } = fault.order;
    this.#held = { fault };
    // To the policies it must look like the real thing, and only a refused connection proves that nothing was done.
    this.errand.sent ||= effect !== 'refuse';
    if (effect === 'refuse') this.#fail({ kind: 'refused', status: 502, text: FAILED });
    else if (effect === 'error') this.#fail({ kind: 'injected', status, text: 'A drill injected this error.' });
    else {
      this.#held.withdraw = fault.hold(() => {
        this.#held = undefined;
        this.#send(headers);
      });
    }
  }

  #withTimeLeft(headers: string[]): string[] {
    const name = this.route.config.deadline?.header;
    if (!name || this.errand.deadlineAt === Infinity) return headers;
    return [
      ...without(headers, [name]),
      name,
      writeDeadline(name, Math.max(1, this.errand.deadlineAt - performance.now())),
    ];
  }

  #send(given: string[]): void {
    const { route, errand, upstream, fresh } = this;
    const { method, target, upload, websocket, repeatable } = errand;
    const headers = this.#withTimeLeft(given);
    if (this.mirrored)
      this.#copies = route.mirrors.offer({ errand, headers, upstream, onStable: this.mirrored === 'stable' });
    // Whichever leaves second waits behind the other wherever they meet, so a fixed order would make one side look slow.
    const copiesFirst = this.#copies.length > 0 && Math.random() < 0.5;
    if (copiesFirst) for (const copy of this.#copies) copy.start();
    const body = upload && 'streamed';
    this.#transfer = upstream.pool.send({ method, target, headers, body, websocket, repeatable, fresh }, this);
    if (!copiesFirst) for (const copy of this.#copies) copy.start();
  }

  #stopDiscarding(): void {
    this.#settle(this.#status);
    for (const { primary } of this.#copies) primary.fail('connection');
  }

  #fail(failure: Failure): void {
    const isWanted = this.#discarded < 0;
    this.#settle(failure.status);
    for (const { primary } of this.#copies) primary.fail(failure.status === 504 ? 'timeout' : 'connection');
    if (isWanted) this.sink.fail(failure);
  }

  #settle(status: number): void {
    const { errand } = this;
    this.#settled = true;
    clearTimeout(this.#timer);
    if (this.#held) {
      this.#held.withdraw?.();
      errand.fault = this.#held.fault;
    }
    errand.sent ||= this.#transfer?.sent === true;
    errand.upload?.withhold(this.#transfer);
    this.#transfer?.abort();
    this.upstream.inFlight--;
    this.tally?.finish(this, status, this.upstream.origin);
    this.pass?.ended(status, performance.now() - this.#waitingSince());
  }
}
