import type { Router } from './router.js';

/**
 * The router of a spec with no `traffic` section. Such a service takes no requests, and its release only shadows
 * records.
 */
export const noRouter: Router = {
  pollMs: 250,
  inspect: async () => ({ stable: { version: null, upstream: [] }, epoch: 0, uneven: false, weight: 0, inFlight: {} }),
  check: async () => [],
  apply: async () => undefined,
  restore: async () => undefined,
  unready: async () => [],
};
