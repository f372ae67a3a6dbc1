import type { Log } from '../../common/node/logger.js';
import { type BreakerCounts, type BreakerMode, CircuitBreaker, type Permit } from '../../resilience/breaker.js';
import { Bulkhead, type Leave } from '../../resilience/bulkhead.js';
import { RateLimiter, type Turn } from '../../resilience/rate-limit.js';
import type { Route } from '../routing/route.js';
import { SIDES, type SideName } from '../routing/side.js';

/** How lately stable must have refused a request, for the cause to count as one that both sides share. */
const SHARED_CAUSE_MS = 1000;

export interface Denial {
  by: 'breaker' | 'bulkhead';
  retryAfter?: number;
  /** Whether the gate is to count it as an error of the candidate. */
  blame: boolean;
}

export interface Admission {
  permit?: Permit;
  leave?: Leave;
}

export interface GuardCounts {
  breaker?: Partial<Record<SideName, BreakerCounts>>;
  bulkhead?: Partial<Record<SideName, ReturnType<Bulkhead['counts']>>>;
  rateLimit?: ReturnType<RateLimiter['counts']>;
}

/** A policy that is made anew only when what it stands on has changed. */
class Kept<T> {
  #settings: object | undefined;
  #identity = '';
  #value: T | undefined;

  get<Settings extends object>(
    settings: Settings | undefined,
    identity: string,
    make: (settings: Settings) => T,
  ): T | undefined {
    if (settings === this.#settings && identity === this.#identity) return this.#value;
    const isSame = identity === this.#identity && JSON.stringify(settings) === JSON.stringify(this.#settings);
    [this.#settings, this.#identity] = [settings, identity];
    if (!isSame) this.#value = settings && make(settings);
    return this.#value;
  }
}

/** Not `AbortSignal.any`: on Node 20 a timeout that only it refers to may be collected before it fires. */
function within(ms: number, left: AbortSignal | undefined): AbortSignal {
  const either = new AbortController();
  const abort = (): void => either.abort();
  setTimeout(abort, Math.max(0, Math.ceil(ms)) + 1).unref();
  left?.addEventListener('abort', abort);
  return either.signal;
}

const forEachSide = <T>(make: () => T): Record<SideName, T> => ({ stable: make(), candidate: make() });

/**
 * The policies of a route that count across all of the gateway's processes. Each side has a breaker and a bulkhead of
 * its own, so that a bad candidate shuts no user out of stable.
 */
export class Guards {
  readonly #limiter = new Kept<RateLimiter>();
  readonly #breakers = forEachSide(() => new Kept<CircuitBreaker>());
  readonly #bulkheads = forEachSide(() => new Kept<Bulkhead>());
  #forced: BreakerMode | undefined;
  #stableRefusedAt = -Infinity;

  constructor(
    private readonly route: Route,
    private readonly log: Log,
  ) {}

  takeTurn(key: string): Turn {
    return this.#rateLimiter()?.take(key) ?? { wait: 0 };
  }

  /** `ms` is the time that the request has left, and `left` aborts if its client goes away. */
  async admit(side: SideName, ms: number, left?: AbortSignal): Promise<Admission | Denial> {
    const [breaker, bulkhead] = [this.#breaker(side), this.#bulkhead(side)];
    const permit = breaker?.acquire();
    if (breaker && !permit) return this.#deny(side, 'breaker', breaker.state !== 'forced-open', breaker.retryAfter);
    const isHurried = ms < (this.route.policy.bulkhead?.wait ?? 0);
    const leave = await bulkhead?.enter(isHurried ? within(ms, left) : left);
    if (leave || !bulkhead) return { permit, leave };
    permit?.('ignored', 0);
    return left?.aborted ? { by: 'bulkhead', blame: false } : this.#deny(side, 'bulkhead', true);
  }

  /** It holds for both sides, until another call or a restart. */
  force(mode: BreakerMode): void {
    this.#forced = mode;
    for (const side of SIDES) this.#breaker(side)?.force(mode);
  }

  counts(): GuardCounts {
    const sides = SIDES.filter((side) => this.route[side].upstreams.length > 0);
    const bySide = <T>(of: (side: SideName) => T) => Object.fromEntries(sides.map((side) => [side, of(side)]));
    const { breaker, bulkhead } = this.route.policy;
    return {
      breaker: breaker && bySide((side) => this.#breaker(side)?.counts()),
      bulkhead: bulkhead && bySide((side) => this.#bulkhead(side)?.counts()),
      rateLimit: this.#rateLimiter()?.counts(),
    };
  }

  /**
   * What keeps users from the candidate must not keep its faults from the gate. Stable's refusals are never counted,
   * since they would lower the bar.
   */
  #deny(side: SideName, by: Denial['by'], isEarned: boolean, retryAfter?: number): Denial {
    const now = performance.now();
    if (side === 'stable') this.#stableRefusedAt = now;
    return { by, retryAfter, blame: isEarned && now - this.#stableRefusedAt > SHARED_CAUSE_MS };
  }

  #rateLimiter(): RateLimiter | undefined {
    return this.#limiter.get(
      this.route.policy.rateLimit,
      '',
      ({ key: _, limit = 1, ...rest }) => new RateLimiter({ limit, ...rest }),
    );
  }

  #bulkhead(side: SideName): Bulkhead | undefined {
    const identity = side === 'candidate' ? this.route.candidate.identity : '';
    return this.#bulkheads[side].get(this.route.policy.bulkhead, identity, (settings) => new Bulkhead(settings));
  }

  /** A new version, or the backup, does not inherit the failures of the instances before it. */
  #breaker(side: SideName): CircuitBreaker | undefined {
    const { policy, config } = this.route;
    return this.#breakers[side].get(policy.breaker, this.route[side].identity, ({ statuses: _, mode, ...rest }) => {
      const onChange = (state: string): void =>
        this.log(state === 'open' ? 'warn' : 'info', `breaker is ${state}`, { route: config.name, side });
      return new CircuitBreaker({ ...rest, mode: this.#forced ?? mode, onChange });
    });
  }
}
