import { isAmong } from '../../common/statuses.js';
import type { CallResult } from '../../resilience/breaker.js';
import type { Policy } from '../../spec/gateway/policies.js';
import type { Hub } from '../cluster/shared-state-host.js';
import { LEFT } from './upstream-request.js';

/** A reply that has flowed for this long is judged by its start, or a stream would keep its permit for ever. */
const LASTING_MS = 1000;
const FAILURES = ['5xx'];

/** An attempt's permit from the breaker and its place in the bulkhead. Every way out gives both back. */
export class Pass {
  #startMs: number | undefined;
  #timer: NodeJS.Timeout | undefined;
  #over = false;

  constructor(
    private readonly hub: Hub,
    private readonly ticket: number,
    private readonly breaker: Policy['breaker'],
  ) {}

  started(status: number, ms: number): void {
    this.#startMs = ms;
    if (!this.breaker) return;
    this.#timer = setTimeout(() => this.hub.judge(this.ticket, this.#resultOf(status, ms), ms), LASTING_MS);
  }

  ended(status: number, ms: number): void {
    if (this.#over) return;
    this.#over = true;
    clearTimeout(this.#timer);
    const waited = this.#startMs ?? ms;
    this.hub.leave(this.ticket, this.#resultOf(status, waited), waited);
  }

  #resultOf(status: number, ms: number): CallResult {
    // Clients that give up on a hung upstream would otherwise keep the breaker from ever hearing of it.
    if (status === LEFT.status) return ms > (this.breaker?.slowCall ?? Infinity) ? 'success' : 'ignored';
    return isAmong(String(status), this.breaker?.statuses ?? FAILURES) ? 'failure' : 'success';
  }
}
