import { messageOf } from '../../common/errors.js';
import { isSpent } from '../../resilience/deadline/header.js';
import { type AuthSettings, headerKey } from '../../spec/gateway/edits.js';
import type { Exchange } from '../downstream/exchange.js';
import { allBut } from '../edits/headers.js';
import type { TlsClientOptions } from '../http-client/dialer.js';
import { fetchReply, type WholeReply } from '../http-client/fetch-reply.js';
import { filterHeaders, getHeader, omitHeaders } from '../http-client/headers.js';
import { OriginClient } from '../http-client/origin-client.js';
import { ReplyHead } from '../http-client/reply-head.js';
import type { RouteStats } from '../metrics/route-stats.js';
import { localError } from '../proxy/reply-sink.js';
import { checkHeaders } from './check-request.js';

const CHECK_FAILED = localError(503, 'The request could not be authorised.');
const DEADLINE_PASSED = localError(504, 'The deadline of this request has passed.');
const NO_BODY = Buffer.alloc(0);

/** What an auth service needs of its route. */
export interface AuthRoute {
  readonly stats: RouteStats;
  logFailure(upstream: { origin: string }, cause: string): void;
}

/** Asks an outside service whether a request may go on. Anything but a 2xx in time stops the request. */
export class AuthService {
  readonly origin: string;
  readonly #target: string;
  readonly #client: OriginClient;
  readonly #isNotCopied: (key: string) => boolean;

  constructor(
    private readonly route: AuthRoute,
    private readonly settings: AuthSettings,
    tlsOptions: TlsClientOptions,
  ) {
    const { origin, pathname, search } = new URL(settings.url);
    this.origin = origin;
    this.#target = pathname + search;
    this.#client = new OriginClient(origin, tlsOptions);
    this.#isNotCopied = allBut(settings.copyHeaders);
  }

  /** Whether the service, and never the client, gives this header. */
  gives(header: string): boolean {
    return !this.#isNotCopied(headerKey(header));
  }

  /** Gives an allowed request the service's headers. Any other is answered, and so is `finished` when this resolves. */
  async check(exchange: Exchange): Promise<void> {
    const { stats } = this.route;
    exchange.headers = filterHeaders(exchange.headers, this.#isNotCopied);
    const answer = await this.#ask(exchange);
    if (exchange.finished) return;
    if (typeof answer === 'string' || answer.head.status >= 500) {
      const cause = typeof answer === 'string' ? answer : `status ${answer.head.status}`;
      stats.authChecks.add('failed');
      this.route.logFailure(this, `the auth check failed: ${cause}`);
      exchange.fail(performance.now() >= exchange.deadlineAt ? DEADLINE_PASSED : CHECK_FAILED);
      return;
    }
    const isAllowed = answer.head.status >= 200 && answer.head.status < 300;
    stats.authChecks.add(isAllowed ? 'allowed' : 'denied');
    if (!isAllowed) deny(exchange, answer);
    // A request with no time left would fail at a side, and count against it.
    else if (isSpent(exchange.deadlineAt - performance.now())) exchange.fail(DEADLINE_PASSED);
    else this.#copyHeaders(answer.head, exchange);
  }

  /** Checks that are in progress finish. */
  close(): void {
    this.#client.close();
  }

  /** Resolves to the service's reply, or to the reason why there is none. */
  async #ask(exchange: Exchange): Promise<WholeReply | string> {
    const controller = new AbortController();
    const { signal } = controller;
    const cancel = (): void => controller.abort();
    // A timer may fire a millisecond early, and the deadline must have passed by then.
    const timer = setTimeout(cancel, Math.min(this.settings.timeout, exchange.deadlineAt - performance.now() + 2));
    exchange.flow = { resume: () => undefined, cancel };
    const headers = checkHeaders(exchange, exchange.incoming.headers.host);
    const send = (newConnection: boolean): Promise<WholeReply> =>
      fetchReply(this.#client, { method: 'GET', target: this.#target, headers, newConnection }, signal);
    // The service may have just closed an idle connection, so a check that gets no reply is tried once on a new one.
    const answer = await send(false)
      .catch((error: unknown) => (signal.aborted ? Promise.reject(error) : send(true)))
      .catch(messageOf);
    clearTimeout(timer);
    exchange.flow = undefined;
    return answer;
  }

  #copyHeaders({ rawHeaders }: ReplyHead, { headers, incoming }: Exchange): void {
    const copied = filterHeaders(rawHeaders, (key) => !this.#isNotCopied(key));
    headers.push(...copied);
    // Targeting, stickiness and a mirror's `when` read the parsed headers, and must not believe the client either.
    for (const key of Object.keys(incoming.headers)) if (!this.#isNotCopied(key)) delete incoming.headers[key];
    for (const key of this.settings.copyHeaders) {
      const value = getHeader(copied, key);
      if (value !== undefined) incoming.headers[key] = value;
    }
  }
}

/** Passes a denial on to the client. */
function deny(exchange: Exchange, { head, body, isComplete }: WholeReply): void {
  const { status, reason } = head;
  if (exchange.isGrpc) {
    // A gRPC client can read no page and follow no redirect, and would take a 404 for a method that does not exist.
    if (status === 429) exchange.fail(localError(429, 'Too many requests.'));
    else if (status === 401 || status < 400) exchange.fail(localError(401, 'The call is not authenticated.'));
    else exchange.fail(localError(403, 'The call is not allowed.'));
    return;
  }
  const headers = omitHeaders(head.rawHeaders, isComplete ? ['trailer'] : ['trailer', 'content-encoding']);
  // The denial is for this user alone, and a cache in front of the gateway must not give it to others.
  if (head.get('cache-control') === undefined) headers.push('Cache-Control', 'no-store');
  const sent = isComplete ? body : NO_BODY;
  exchange.setSource('auth');
  exchange.reply(new ReplyHead(status, reason, headers, sent.length), sent);
}
