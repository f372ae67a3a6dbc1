import type { Log } from '../../common/node/logger.js';
import { MemoryCacheStore } from '../cache/memory.js';
import { type Admission, AdmissionControl, type AdmissionRoute } from '../proxy/admission-control.js';
import type { Outbox } from '../redeliver/outbox.js';
import type { SharedState } from './shared-state.js';

/** Holds the `SharedState` in the primary process, and gives each process that serves traffic its access to it. */
export class SharedStateHost {
  readonly memoryCache = new MemoryCacheStore();
  readonly #admissionControls = new WeakMap<AdmissionRoute, AdmissionControl>();

  constructor(
    private readonly findRoute: (name: string) => AdmissionRoute | undefined,
    readonly outbox: Outbox,
    private readonly log: Log,
  ) {}

  admissionControlOf(route: AdmissionRoute): AdmissionControl {
    const admissionControl = this.#admissionControls.get(route) ?? new AdmissionControl(route, this.log);
    this.#admissionControls.set(route, admissionControl);
    return admissionControl;
  }

  /** Returns one process's access. `exited` aborts if that process dies, and all its permits are then released. */
  connect(exited?: AbortSignal): SharedState {
    const { memoryCache, outbox } = this;
    // A permit's id is its index here. Ids are reused, since a Map that changes with every request is slow to collect.
    const admissions: (Admission | undefined)[] = [];
    const freeIds: number[] = [];
    const waiters = new Map<number, AbortController>();
    const admissionControlFor = (name: string): AdmissionControl | undefined => {
      const route = this.findRoute(name);
      return route && this.admissionControlOf(route);
    };
    const releasePermit: SharedState['releasePermit'] = (permitId, result, ms) => {
      const admission = admissions[permitId];
      if (!admission) return;
      admissions[permitId] = undefined;
      freeIds.push(permitId);
      admission.reportResult?.(result, ms);
      admission.freeSlot?.();
    };
    exited?.addEventListener('abort', () => {
      for (const waiter of waiters.values()) waiter.abort();
      for (const permitId of admissions.keys()) releasePermit(permitId, 'ignored', 0);
    });
    return {
      takeRateLimit: async (route, key) => admissionControlFor(route)?.takeRateLimit(key) ?? { wait: 0 },
      async acquirePermit(route, side, timeLeftMs, waiterId = 0) {
        if (waiterId) waiters.set(waiterId, new AbortController());
        const answer = (await admissionControlFor(route)?.admit(side, timeLeftMs, waiters.get(waiterId)?.signal)) ?? {};
        waiters.delete(waiterId);
        if ('by' in answer) return answer;
        const permitId = freeIds.pop() ?? admissions.length;
        admissions[permitId] = answer;
        if (exited?.aborted) releasePermit(permitId, 'ignored', 0);
        return permitId;
      },
      cancelWait: (waiterId) => waiters.get(waiterId)?.abort(),
      reportResult: (permitId, result, ms) => admissions[permitId]?.reportResult?.(result, ms),
      releasePermit,
      hasQueuedWrites: (...args) => outbox.hasQueuedWrites(...args),
      enqueue: (...args) => outbox.enqueue(...args),
      writeStatus: (...args) => outbox.writeStatus(...args),
      lookup: (...args) => memoryCache.lookup(...args),
      claim: (...args) => memoryCache.claim(...args),
      awaitClaim: (...args) => memoryCache.awaitClaim(...args),
      commit: (...args) => memoryCache.commit(...args),
      remove: (...args) => memoryCache.remove(...args),
    };
  }
}
