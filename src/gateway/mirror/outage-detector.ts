import type { Fault } from './captured-reply.js';

/** In failed connections. A timeout counts as two. */
const PATIENCE = 256;
const PROBE_EVERY_MS = 500;

/**
 * Notices that an instance gives no replies at all. Opening and closing connections to it would cost more than copies
 * do, and in waves that users could feel, so it is then only probed.
 */
export class Outage {
  #faults = 0;
  #probedAt = 0;

  note(fault: Fault | undefined): void {
    this.#faults = fault ? this.#faults + (fault === 'timeout' ? 2 : 1) : 0;
  }

  /** `open` is how many copies it has yet to answer. */
  admits(open: number): boolean {
    if (this.#faults < PATIENCE) return true;
    const now = performance.now();
    if (open > 0 || now - this.#probedAt < PROBE_EVERY_MS) return false;
    this.#probedAt = now;
    return true;
  }
}
