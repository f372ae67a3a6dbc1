import { STATUS_CODES } from 'node:http';
import { matchesStatus } from '../../common/statuses.js';
import type { Policy } from '../../spec/gateway/policies.js';
import { SAFE_METHODS } from '../../spec/service/mirror.js';
import type { Exchange } from '../downstream/exchange.js';
import { statusForPolicies } from '../grpc/call.js';
import { getHeader } from '../http-client/headers.js';
import { ReplyHead } from '../http-client/reply-head.js';
import { Attempt } from './attempt.js';
import type { ProxyRoute } from './proxy-route.js';
import { CLIENT_CLOSED, type Failure, type ReplySink } from './reply-sink.js';
import { canResend } from './upstream-request.js';

type FallbackSettings = NonNullable<Policy['fallback']>;

const DEFAULT_STATUSES = ['5xx'];
const FALLBACK_HEADER = 'X-Slipway-Fallback';

export const fallsBackOn = ({ statuses = DEFAULT_STATUSES }: FallbackSettings, status: number): boolean =>
  status !== CLIENT_CLOSED.status && matchesStatus(String(status), statuses);

/**
 * Replaces a failure with the reply of a fallback upstream, or else with a fixed reply. The gate counts neither, as
 * they say nothing about stable or the candidate.
 */
export class Fallback implements ReplySink {
  #triedUpstream = false;
  #relaying = false;

  constructor(
    private readonly route: ProxyRoute,
    private readonly settings: FallbackSettings,
    private readonly exchange: Exchange,
    private readonly sink: ReplySink,
  ) {}

  start(head: ReplyHead): boolean {
    if (this.#replace(statusForPolicies(head, this.exchange.operation))) return false;
    this.#relaying = true;
    if (this.#triedUpstream) this.exchange.setSource('fallback', FALLBACK_HEADER, 'upstream');
    return this.sink.start(head);
  }

  data(chunk: Buffer, last: boolean): boolean {
    return this.sink.data(chunk, last);
  }

  end(trailers?: string[]): void {
    this.sink.end(trailers);
  }

  fail(failure: Failure): void {
    if (this.#relaying || !this.#replace(failure.status)) this.sink.fail(failure);
  }

  /** Returns whether a fallback takes the place of a reply or failure with this status. */
  #replace(status: number): boolean {
    return fallsBackOn(this.settings, status) && (this.#tryUpstream() || this.#tryFixedReply());
  }

  #tryUpstream(): boolean {
    const { route, exchange } = this;
    if (this.#triedUpstream || route.fallback.serving.length === 0) return false;
    if (performance.now() >= exchange.deadlineAt || !canResend(exchange)) return false;
    this.#triedUpstream = true;
    const attempt = new Attempt(route, exchange, route.fallback.next(), undefined, this);
    exchange.flow = attempt;
    attempt.start(exchange.headers);
    return true;
  }

  #tryFixedReply(): boolean {
    const { exchange } = this;
    const { reply } = this.settings;
    if (!reply || exchange.websocket || exchange.isGrpc) return false;
    // A client whose write failed must not be told that it worked.
    if (reply.status < 400 && !SAFE_METHODS.includes(exchange.method)) return false;
    const headers = Object.entries(reply.headers).flat();
    const body = Buffer.from(reply.body);
    if (!getHeader(headers, 'cache-control')) headers.push('Cache-Control', 'no-store');
    if (!getHeader(headers, 'content-type')) headers.push('Content-Type', 'text/plain; charset=utf-8');
    exchange.setSource('fallback', FALLBACK_HEADER, 'reply');
    exchange.reply(new ReplyHead(reply.status, STATUS_CODES[reply.status] ?? '', headers, body.length), body);
    return true;
  }
}
