import { STATUS_CODES } from 'node:http';
import { isAmong } from '../../common/statuses.js';
import type { Policy } from '../../spec/gateway/policies.js';
import { SAFE_METHODS } from '../../spec/service/mirror.js';
import type { Visit } from '../downstream/exchange.js';
import { Head, headerIn } from '../http-client/headers.js';
import type { Route } from '../routing/route.js';
import { Attempt } from './attempt.js';
import { canResend, type Failure, LEFT, type Sink } from './upstream-request.js';

type Settings = NonNullable<Policy['fallback']>;

const REPLACED = ['5xx'];
const MARKER = 'X-Slipway-Fallback';

export const fallsBackOn = ({ statuses = REPLACED }: Settings, status: number): boolean =>
  status !== LEFT.status && isAmong(String(status), statuses);

/** Replaces a failure with another upstream's reply, or else with a fixed one. Neither is evidence of either side. */
export class Fallback implements Sink {
  #asked = false;
  #relaying = false;

  constructor(
    private readonly route: Route,
    private readonly settings: Settings,
    private readonly visit: Visit,
    private readonly sink: Sink,
  ) {}

  start(head: Head): boolean {
    if (fallsBackOn(this.settings, head.status) && this.#replace()) return false;
    this.#relaying = true;
    if (this.#asked) this.visit.comesFrom('fallback', MARKER, 'upstream');
    return this.sink.start(head);
  }

  data(chunk: Buffer, last: boolean): boolean {
    return this.sink.data(chunk, last);
  }

  end(trailers?: string[]): void {
    this.sink.end(trailers);
  }

  fail(failure: Failure): void {
    if (this.#relaying || !fallsBackOn(this.settings, failure.status) || !this.#replace()) this.sink.fail(failure);
  }

  #replace(): boolean {
    const { route, visit } = this;
    const hasTime = performance.now() < visit.deadlineAt;
    if (!this.#asked && route.spares.serving.length > 0 && hasTime && canResend(visit)) {
      this.#asked = true;
      const attempt = new Attempt(route, visit, route.spares.next(), undefined, this);
      visit.flow = attempt;
      attempt.start(visit.headers);
      return true;
    }
    const { reply } = this.settings;
    // A write that failed must not be told that it worked.
    if (!reply || visit.websocket || (reply.status < 400 && !SAFE_METHODS.includes(visit.method))) return false;
    const [lines, body] = [Object.entries(reply.headers).flat(), Buffer.from(reply.body)];
    if (!headerIn(lines, 'cache-control')) lines.push('Cache-Control', 'no-store');
    if (!headerIn(lines, 'content-type')) lines.push('Content-Type', 'text/plain; charset=utf-8');
    visit.comesFrom('fallback', MARKER, 'reply');
    visit.answer(new Head(reply.status, STATUS_CODES[reply.status] ?? '', lines, body.length), body);
    return true;
  }
}
