import type { Log } from '../../common/node/logger.js';
import type { WriteStatus } from '../../redeliver/write.js';
import type { CallResult } from '../../resilience/breaker.js';
import type { Turn } from '../../resilience/rate-limit.js';
import { MemoryStore } from '../cache/memory.js';
import type { Shelves } from '../cache/store.js';
import { type Admission, type Denial, Guards } from '../proxy/admission-control.js';
import type { Acceptance, Outbox } from '../redeliver/outbox.js';
import type { Write } from '../redeliver/sealer.js';
import type { Route } from '../routing/route.js';
import type { SideName } from '../routing/side.js';

/** What a gateway has only one of, however many processes serve its traffic. All that crosses it is plain data. */
export interface Hub extends Shelves {
  takeTurn(route: string, key: string): Promise<Turn>;
  /** A ticket for one attempt. One that may have to queue gives a `waiter`, a number by which it can be withdrawn. */
  admit(route: string, side: SideName, ms: number, waiter?: number): Promise<number | Denial>;
  withdraw(waiter: number): void;
  /** Tells the breaker before the attempt has ended. */
  judge(ticket: number, result: CallResult, ms: number): void;
  leave(ticket: number, result: CallResult, ms: number): void;
  isQueueing(route: string, line: string): Promise<boolean>;
  enqueue(route: string, line: string | undefined, write: Write): Promise<Acceptance>;
  statusOf(route: string, id: string): Promise<WriteStatus | 'unknown' | 'away'>;
}

export class Commons {
  readonly memory = new MemoryStore();
  readonly #guards = new WeakMap<Route, Guards>();

  constructor(
    private readonly routeNamed: (name: string) => Route | undefined,
    readonly outbox: Outbox,
    private readonly log: Log,
  ) {}

  guardsOf(route: Route): Guards {
    const guards = this.#guards.get(route) ?? new Guards(route, this.log);
    this.#guards.set(route, guards);
    return guards;
  }

  /** The hub of one process. `gone` aborts if that dies, and then all that it held is given back. */
  hubFor(gone?: AbortSignal): Hub {
    const { memory, outbox } = this;
    // Slots are used again, since a Map that changes with every request is slow to collect.
    const [held, free]: [(Admission | undefined)[], number[]] = [[], []];
    const waiters = new Map<number, AbortController>();
    const guards = (name: string): Guards | undefined => {
      const route = this.routeNamed(name);
      return route && this.guardsOf(route);
    };
    const leave: Hub['leave'] = (ticket, result, ms) => {
      const admission = held[ticket];
      if (!admission) return;
      held[ticket] = undefined;
      free.push(ticket);
      admission.permit?.(result, ms);
      admission.leave?.();
    };
    gone?.addEventListener('abort', () => {
      for (const waiting of waiters.values()) waiting.abort();
      for (const ticket of held.keys()) leave(ticket, 'ignored', 0);
    });
    return {
      takeTurn: async (route, key) => guards(route)?.takeTurn(key) ?? { wait: 0 },
      async admit(route, side, ms, waiter = 0) {
        if (waiter) waiters.set(waiter, new AbortController());
        const answer = (await guards(route)?.admit(side, ms, waiters.get(waiter)?.signal)) ?? {};
        waiters.delete(waiter);
        if ('by' in answer) return answer;
        const ticket = free.pop() ?? held.length;
        held[ticket] = answer;
        if (gone?.aborted) leave(ticket, 'ignored', 0);
        return ticket;
      },
      withdraw: (waiter) => waiters.get(waiter)?.abort(),
      judge: (ticket, result, ms) => held[ticket]?.permit?.(result, ms),
      leave,
      isQueueing: (...args) => outbox.isQueueing(...args),
      enqueue: (...args) => outbox.enqueue(...args),
      statusOf: (...args) => outbox.statusOf(...args),
      lookup: (...args) => memory.lookup(...args),
      claim: (...args) => memory.claim(...args),
      awaitClaim: (...args) => memory.awaitClaim(...args),
      settle: (...args) => memory.settle(...args),
      remove: (...args) => memory.remove(...args),
    };
  }
}
