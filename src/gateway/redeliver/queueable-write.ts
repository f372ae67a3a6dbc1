import { randomUUID } from 'node:crypto';
import { matchesStatus } from '../../common/statuses.js';
import type { SyncSettings } from '../../spec/gateway/sync.js';
import type { Exchange } from '../downstream/exchange.js';
import { requestKey, shortHash } from '../downstream/request-key.js';
import { getHeader, omitHeaders } from '../http-client/headers.js';
import type { ReplyHead } from '../http-client/reply-head.js';
import { type Failure, localError, type ReplySink } from '../proxy/reply-sink.js';
import { UpstreamCall } from '../proxy/upstream-call.js';
import { upstreamTargetOf } from '../proxy/upstream-request.js';
import type { Route } from '../routing/route.js';
import type { RouteSide } from '../routing/side.js';
import { JSON_HEADERS, statusPathOf } from './status.js';

const UNREACHABLE: Failure['kind'][] = ['refused', 'no-connection', 'stale', 'reset', 'breaker'];
const RETRY_AFTER_MS = 5000;
const REFUSALS = {
  full: 'The upstream is away, and the queue is full.',
  away: 'The upstream is away, and so is the queue; the write could not be queued.',
  unsure: 'The write may or may not have been queued. Send it again with the same Idempotency-Key.',
  large: 'The upstream is away, and the write is too large to be queued.',
};

/**
 * Handles a write on a route with `sync`. The write goes to the upstream, unless earlier writes with its ordering key
 * are still queued. In that case, or if the upstream is down, it is queued and the client gets a 202.
 */
export class QueueableWrite implements ReplySink {
  readonly #orderingKey: string | undefined;
  #relaying = false;

  constructor(
    private readonly route: Route,
    private readonly settings: SyncSettings,
    private readonly exchange: Exchange,
    private readonly sink: ReplySink,
  ) {
    const { orderBy = 'path' } = settings;
    if (typeof orderBy === 'object') this.#orderingKey = shortHash(requestKey(exchange, orderBy));
    else if (orderBy !== 'none') this.#orderingKey = shortHash(orderBy === 'path' ? exchange.path : '');
  }

  async run(side: RouteSide): Promise<void> {
    const { route, exchange } = this;
    // The first attempt needs the key too, since it may take effect although its reply is lost.
    if (!getHeader(exchange.headers, 'idempotency-key'))
      exchange.headers = [...omitHeaders(exchange.headers, ['idempotency-key']), 'Idempotency-Key', randomUUID()];
    if (await this.#mustWaitItsTurn()) await this.#queue();
    else if (!exchange.finished) new UpstreamCall(route, exchange, exchange.headers, side, this).run();
  }

  /**
   * A POST waits only if the route asks for an order. Many clients post to one path, often faster than a queue delivers
   * one at a time, and that queue would never empty. A repeat of a POST that this gateway has queued does wait.
   */
  async #mustWaitItsTurn(): Promise<boolean> {
    const { route, exchange, settings } = this;
    if (!this.#orderingKey) return false;
    const mayOvertake = exchange.method === 'POST' && !settings.orderBy;
    const onlyIfRepeatOf = mayOvertake ? getHeader(exchange.headers, 'idempotency-key') : undefined;
    return route.shared.hasQueuedWrites(route.config.name, this.#orderingKey, onlyIfRepeatOf);
  }

  start(head: ReplyHead): boolean {
    this.#relaying = !this.#shouldQueue(head.status, false);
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
    if (!this.#relaying && kind !== 'client-closed' && this.#shouldQueue(status, UNREACHABLE.includes(kind)))
      void this.#queue();
    else this.sink.fail(failure);
  }

  #shouldQueue(status: number, isUnreachable: boolean): boolean {
    return (
      (isUnreachable || matchesStatus(String(status), this.settings.statuses)) &&
      this.exchange.upload?.replayable !== false
    );
  }

  async #queue(): Promise<void> {
    const { route, exchange, settings } = this;
    const body = exchange.upload ? await exchange.upload.readAll() : Buffer.alloc(0);
    if (exchange.finished) return;
    const { name, deadline } = route.config;
    const headers = omitHeaders(exchange.headers, ['trailer', ...(deadline ? [deadline.header] : [])]);
    const result =
      body && body.length <= settings.maxBody
        ? await route.shared.enqueue(name, this.#orderingKey, {
            method: exchange.method,
            target: upstreamTargetOf(exchange),
            clientUrl: exchange.edits && { host: exchange.incoming.headers.host, target: exchange.target },
            headers,
            body,
          })
        : { refused: 'large' as const };
    if ('refused' in result) {
      route.stats.refusals.add('queue');
      return exchange.fail(localError(503, REFUSALS[result.refused], RETRY_AFTER_MS));
    }
    const statusUrl = statusPathOf(route.config) + result.id;
    exchange.setSource('queue', 'Location', statusUrl);
    exchange.replyWithText(202, JSON.stringify({ id: result.id, state: 'queued', statusUrl }), ...JSON_HEADERS);
  }
}
