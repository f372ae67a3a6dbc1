import { readFrames } from '../../analysis/protobuf/frames.js';
import { PROBE_HEADER } from '../../common/endpoints.js';
import { UNIT_MS } from '../../common/format.js';
import { SAFE_METHODS } from '../../spec/service/mirror.js';
import { collectBody } from '../collect-body.js';
import { hasMethodIn } from '../downstream/methods.js';
import { SHADOW_HEADER } from '../mirror/selection.js';
import type { UpstreamRequest } from '../proxy/upstream-request.js';
import { MAX_SAVED_BODY_BYTES, RequestSet } from './request-set.js';

/** Requests hold users' credentials, and old ones have expired anyway, so none is kept for longer than this. */
const KEEP_MS = 30 * UNIT_MS.m;
const MAX_ROUTE_BYTES = 2 ** 20;
const MAX_PROCESS_BYTES = 32 * 2 ** 20;
/** A route saves ten requests a second at most, after a burst of this many, so that a busy one pays almost nothing. */
const SAVE_EVERY_MS = 100;
const BURST = 200;
const RATE_PERIOD_MS = UNIT_MS.m;
const SHADOW_MARKER = SHADOW_HEADER.toLowerCase();

/** Whether a request is a user's, may be safe, and means the same on another connection. */
function isReplayable({ incoming, upload, websocket, affinity, operation }: UpstreamRequest): boolean {
  const { headers } = incoming;
  if (websocket || affinity || (!operation && (upload || !hasMethodIn(SAFE_METHODS, incoming)))) return false;
  const isOurs = headers[SHADOW_MARKER] !== undefined || headers[PROBE_HEADER] !== undefined;
  // Some GraphQL clients accept an event stream with every query.
  return !isOurs && (operation !== undefined || !headers.accept?.includes('text/event-stream'));
}

/** A route's recent safe requests, and the rate of all of its requests. They never leave this process's memory. */
export class RequestSample {
  #requests = new RequestSet();
  #maxBytes = 0;
  #nextSaveAt = Number.NEGATIVE_INFINITY;
  #expiry: NodeJS.Timeout | undefined;
  #period: { startedAt: number; count: number } | undefined;
  #previousPeriod: { startedAt: number; count: number } | undefined;

  get requests(): RequestSet {
    return this.#requests;
  }

  /** `routes` is the number of routes that share the process's memory. */
  configure(isOn: boolean, routes: number): void {
    this.#maxBytes = isOn ? Math.min(MAX_ROUTE_BYTES, MAX_PROCESS_BYTES / routes) : 0;
    this.#requests.shrinkTo(this.#maxBytes);
  }

  /** Counts a request that is about to be sent upstream with these headers, and perhaps saves it. */
  offer(request: UpstreamRequest, headers: string[], now: number): void {
    this.#periodAt(now).count++;
    if (now < this.#nextSaveAt || this.#maxBytes === 0 || !isReplayable(request)) return;
    this.#nextSaveAt = Math.max(this.#nextSaveAt, now - BURST * SAVE_EVERY_MS) + SAVE_EVERY_MS;
    if (!request.upload) this.#save(request, headers, now, undefined);
    else
      collectBody(request.upload, MAX_SAVED_BODY_BYTES, (body, isWhole) => {
        // The body is copied, since it may be a view of a far larger buffer.
        if (isWhole) this.#save(request, headers, now, Buffer.alloc(body.length, body));
      });
  }

  #save(
    { method, target, operation }: UpstreamRequest,
    headers: string[],
    now: number,
    body: Buffer | undefined,
  ): void {
    // A gRPC call is kept either way, since only a release's settings say whether it is safe.
    if (this.#maxBytes === 0 || (operation?.protocol === 'graphql' && !operation.isReadOnly)) return;
    // A call with several messages is a stream, which is never replayed.
    if (operation?.protocol === 'grpc' && (!body || readFrames(body, 2)?.length !== 1)) return;
    const saved = operation?.rewritten ?? { target, operation, body };
    this.#requests.add(method, saved.target, headers, now, saved);
    this.#requests.shrinkTo(this.#maxBytes);
    this.#expiry ??= setInterval(() => this.#requests.removeOlderThan(performance.now() - KEEP_MS), UNIT_MS.m).unref();
  }

  /** Returns the requests a second over the last minute or two, or since the first request if that is later. */
  perSecond(now: number): number {
    if (!this.#period) return 0;
    const { startedAt, count } = this.#period;
    const previous = now - startedAt < RATE_PERIOD_MS ? this.#previousPeriod : undefined;
    return (1000 * (count + (previous?.count ?? 0))) / Math.max(1000, now - (previous?.startedAt ?? startedAt));
  }

  close(): void {
    this.#maxBytes = 0;
    clearInterval(this.#expiry);
    this.#requests = new RequestSet();
  }

  #periodAt(now: number): { count: number } {
    if (this.#period && now - this.#period.startedAt < RATE_PERIOD_MS) return this.#period;
    this.#previousPeriod = this.#period;
    this.#period = { startedAt: now, count: 0 };
    return this.#period;
  }
}
