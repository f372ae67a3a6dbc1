import type { Log } from '../../common/node/logger.js';
import { withTimeout } from '../../common/timeout.js';
import { type BreakerCounts, type BreakerMode, type BreakerPermit, CircuitBreaker } from '../../resilience/breaker.js';
import { Bulkhead, type ReleaseSlot } from '../../resilience/bulkhead.js';
import { RateLimiter, type RateLimitResult } from '../../resilience/rate-limit.js';
import type { RouteConfig } from '../../spec/gateway/config.js';
import type { Policy } from '../../spec/gateway/policies.js';
import { type RouteSide, SIDE_NAMES, type SideName } from '../routing/side.js';

/** If stable rejected a request this recently, the candidate's rejections are put down to a cause that both share. */
const SHARED_CAUSE_MS = 1000;

export interface Rejection {
  by: 'breaker' | 'bulkhead';
  retryAfter?: number;
  /** Whether the gate is to count the rejection as an error of the candidate. */
  countsAsError: boolean;
}

/** What an admitted attempt has to give back: a result to the breaker, and its slot to the bulkhead. */
export interface Admission {
  reportResult?: BreakerPermit;
  freeSlot?: ReleaseSlot;
}

export interface AdmissionCounts {
  breaker?: Partial<Record<SideName, BreakerCounts>>;
  bulkhead?: Partial<Record<SideName, ReturnType<Bulkhead['counts']>>>;
  rateLimit?: ReturnType<RateLimiter['counts']>;
}

/** What admission control needs of a route. */
export interface AdmissionRoute extends Readonly<Record<SideName, RouteSide>> {
  readonly config: RouteConfig;
  readonly policy: Policy;
}

/** Holds a policy object with its state, and makes a new one only when its settings or its scope have changed. */
class Memoized<T> {
  #settings: object | undefined;
  #scope = '';
  #value: T | undefined;

  get<Settings extends object>(
    settings: Settings | undefined,
    scope: string,
    create: (settings: Settings) => T,
  ): T | undefined {
    if (settings === this.#settings && scope === this.#scope) return this.#value;
    const isSame = scope === this.#scope && JSON.stringify(settings) === JSON.stringify(this.#settings);
    this.#settings = settings;
    this.#scope = scope;
    if (!isSame) this.#value = settings && create(settings);
    return this.#value;
  }
}

/** Waits for a slot in the bulkhead, for no longer than the request has left. */
async function enterBeforeDeadline(
  bulkhead: Bulkhead,
  timeLeftMs: number,
  cancelled?: AbortSignal,
): Promise<ReleaseSlot | undefined> {
  let entering: Promise<ReleaseSlot | undefined> | undefined;
  const enter = (signal: AbortSignal): Promise<unknown> => {
    entering = bulkhead.enter(signal);
    return entering;
  };
  // The extra millisecond makes sure that the caller finds its deadline passed.
  await withTimeout(Math.max(0, Math.ceil(timeLeftMs)) + 1, enter, { signal: cancelled }).catch(() => undefined);
  // The bulkhead's own result is returned, since it may have granted a slot just before the abort, which would leak.
  return entering;
}

const oneForEachSide = <T>(create: () => T): Record<SideName, T> => ({ stable: create(), candidate: create() });

/**
 * A route's rate limiter, breakers and bulkheads. They live in the primary process, so that they count across all
 * workers. Each side has its own breaker and bulkhead, so that a bad candidate shuts no user out of stable.
 */
export class AdmissionControl {
  readonly #limiter = new Memoized<RateLimiter>();
  readonly #breakers = oneForEachSide(() => new Memoized<CircuitBreaker>());
  readonly #bulkheads = oneForEachSide(() => new Memoized<Bulkhead>());
  #forcedMode: BreakerMode | undefined;
  #stableRejectedAt = -Infinity;

  constructor(
    private readonly route: AdmissionRoute,
    private readonly log: Log,
  ) {}

  takeRateLimit(key: string): RateLimitResult {
    return this.#rateLimiter()?.take(key) ?? { wait: 0 };
  }

  /** Asks the breaker and then the bulkhead to admit one attempt. `cancelled` aborts if the client goes away. */
  async admit(side: SideName, timeLeftMs: number, cancelled?: AbortSignal): Promise<Admission | Rejection> {
    const breaker = this.#breaker(side);
    const bulkhead = this.#bulkhead(side);
    const reportResult = breaker?.acquire();
    if (breaker && !reportResult)
      return this.#reject(side, 'breaker', breaker.state !== 'forced-open', breaker.retryAfter);
    if (!bulkhead) return { reportResult };

    const deadlineIsSooner = timeLeftMs < (this.route.policy.bulkhead?.wait ?? 0);
    const freeSlot = await (deadlineIsSooner
      ? enterBeforeDeadline(bulkhead, timeLeftMs, cancelled)
      : bulkhead.enter(cancelled));
    if (freeSlot) return { reportResult, freeSlot };
    reportResult?.('ignored', 0);
    return cancelled?.aborted ? { by: 'bulkhead', countsAsError: false } : this.#reject(side, 'bulkhead', true);
  }

  /** Sets the mode of both sides' breakers, until the next call or a restart. */
  force(mode: BreakerMode): void {
    this.#forcedMode = mode;
    for (const side of SIDE_NAMES) this.#breaker(side)?.force(mode);
  }

  counts(): AdmissionCounts {
    const sides = SIDE_NAMES.filter((side) => this.route[side].upstreams.length > 0);
    const bySide = <T>(read: (side: SideName) => T) => Object.fromEntries(sides.map((side) => [side, read(side)]));
    const { breaker, bulkhead } = this.route.policy;
    return {
      breaker: breaker && bySide((side) => this.#breaker(side)?.counts()),
      bulkhead: bulkhead && bySide((side) => this.#bulkhead(side)?.counts()),
      rateLimit: this.#rateLimiter()?.counts(),
    };
  }

  /**
   * A rejection that the candidate caused counts as its error, or the breaker would hide a bad candidate from the gate.
   * Stable's rejections never count, since a higher error rate on stable would excuse more errors on the candidate.
   */
  #reject(side: SideName, by: Rejection['by'], isCausedBySide: boolean, retryAfter?: number): Rejection {
    const now = performance.now();
    if (side === 'stable') this.#stableRejectedAt = now;
    return { by, retryAfter, countsAsError: isCausedBySide && now - this.#stableRejectedAt > SHARED_CAUSE_MS };
  }

  #rateLimiter(): RateLimiter | undefined {
    return this.#limiter.get(
      this.route.policy.rateLimit,
      '',
      ({ key: _, limit = 1, ...rest }) => new RateLimiter({ limit, ...rest }),
    );
  }

  #bulkhead(side: SideName): Bulkhead | undefined {
    const scope = side === 'candidate' ? this.route.candidate.failureScope : '';
    return this.#bulkheads[side].get(this.route.policy.bulkhead, scope, (settings) => new Bulkhead(settings));
  }

  /** A new version, or the backup, gets a new breaker and does not inherit the failures of the instances before it. */
  #breaker(side: SideName): CircuitBreaker | undefined {
    const { policy, config } = this.route;
    return this.#breakers[side].get(policy.breaker, this.route[side].failureScope, ({ statuses: _, mode, ...rest }) => {
      const onChange = (state: string): void =>
        this.log(state === 'open' ? 'warn' : 'info', `breaker is ${state}`, { route: config.name, side });
      return new CircuitBreaker({ ...rest, mode: this.#forcedMode ?? mode, onChange });
    });
  }
}
