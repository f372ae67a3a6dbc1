import { randomUUID } from 'node:crypto';
import { isAmong } from '../../common/statuses.js';
import type { SyncSettings } from '../../spec/gateway/sync.js';
import type { Visit } from '../downstream/exchange.js';
import { digestOf, keyOf } from '../downstream/request-key.js';
import { type Head, headerIn, without } from '../http-client/headers.js';
import { Call } from '../proxy/upstream-call.js';
import { declined, type Failure, type Sink } from '../proxy/upstream-request.js';
import type { Route } from '../routing/route.js';
import type { Side } from '../routing/side.js';
import { JSON_LINES, statusPathOf } from './status.js';

const UNREACHED: Failure['kind'][] = ['refused', 'no-connection', 'stale', 'reset', 'breaker'];
const COME_BACK_MS = 5000;
const REFUSALS = {
  full: 'The upstream is away, and the queue is full.',
  away: 'The upstream is away, and so is the queue; the write could not be queued.',
  unsure: 'The write may or may not have been queued. Send it again with the same Idempotency-Key.',
  large: 'The upstream is away, and the write is too large to be queued.',
};

/** A write on a route with background sync. It goes to the upstream if it can and may, and else to the queue. */
export class SyncedWrite implements Sink {
  readonly #line: string | undefined;
  #relaying = false;

  constructor(
    private readonly route: Route,
    private readonly settings: SyncSettings,
    private readonly visit: Visit,
    private readonly sink: Sink,
  ) {
    const { orderBy } = settings;
    const key = typeof orderBy === 'object' ? keyOf(visit, orderBy) : orderBy === 'path' ? visit.path : '';
    this.#line = orderBy === 'none' ? undefined : digestOf(key);
  }

  async run(side: Side): Promise<void> {
    const { route, visit } = this;
    // On the first attempt too, which may take effect although its reply is lost.
    if (!headerIn(visit.headers, 'idempotency-key'))
      visit.headers = [...without(visit.headers, ['idempotency-key']), 'Idempotency-Key', randomUUID()];
    if (this.#line && (await route.hub.isQueueing(route.config.name, this.#line))) await this.#queue();
    else if (!visit.over) new Call(route, visit, visit.headers, side, this).run();
  }

  start(head: Head): boolean {
    this.#relaying = !this.#isQueued(head.status, false);
    if (!this.#relaying) queueMicrotask(() => void this.#queue());
    return this.#relaying && this.sink.start(head);
  }

  data(chunk: Buffer, last: boolean): boolean {
    return this.sink.data(chunk, last);
  }

  end(trailers?: string[]): void {
    this.sink.end(trailers);
  }

  fail(failure: Failure): void {
    const { kind, status } = failure;
    if (!this.#relaying && kind !== 'left' && this.#isQueued(status, UNREACHED.includes(kind))) void this.#queue();
    else this.sink.fail(failure);
  }

  #isQueued(status: number, unreached: boolean): boolean {
    return (unreached || isAmong(String(status), this.settings.statuses)) && this.visit.upload?.replayable !== false;
  }

  async #queue(): Promise<void> {
    const { route, visit, settings } = this;
    const body = visit.upload ? await visit.upload.whole() : Buffer.alloc(0);
    if (visit.over) return;
    const { name, deadline } = route.config;
    const headers = without(visit.headers, ['trailer', ...(deadline ? [deadline.header] : [])]);
    const answer =
      body && body.length <= settings.maxBody
        ? await route.hub.enqueue(name, this.#line, { method: visit.method, target: visit.target, headers, body })
        : { refused: 'large' as const };
    if ('refused' in answer) {
      route.refusals.add('queue');
      return visit.fail(declined(503, REFUSALS[answer.refused], COME_BACK_MS));
    }
    const statusUrl = statusPathOf(route.config) + answer.id;
    visit.comesFrom('queue', 'Location', statusUrl);
    visit.answerPlainly(202, JSON.stringify({ id: answer.id, state: 'queued', statusUrl }), ...JSON_LINES);
  }
}
