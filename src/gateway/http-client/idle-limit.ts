const DEFAULT_MS = 4000;
const MAX_MS = 60_000;
const MARGIN_MS = 1000;
/** Closes that are this close in time count as one event, since they have one cause, such as a restart. */
const BURST_MS = 20;
/** How long the closes that were seen go on lowering the limit. */
const MEMORY_MS = 30_000;

/**
 * Decides how long a connection may idle and still be reused. A write that crosses with the upstream's closing of the
 * connection cannot be sent again, so the limit stays well below what the upstream advertises or has been seen to do.
 */
export class IdleLimit {
  #burst = { at: -Infinity, idleMs: 0 };
  #previousBurst = this.#burst;

  /** Records that the upstream closed a connection which had idled this long. */
  noteClose(idleMs: number, now: number): void {
    if (now - this.#burst.at > BURST_MS) {
      this.#previousBurst = this.#burst;
      this.#burst = { at: now, idleMs };
    } else this.#burst.idleMs = Math.max(this.#burst.idleMs, idleMs);
  }

  /** Returns the limit. `advertisedMs` is from the upstream's Keep-Alive header, and Infinity if it sent none. */
  at(now: number, advertisedMs: number): number {
    const stated =
      advertisedMs === Infinity ? DEFAULT_MS : Math.min(MAX_MS, Math.max(advertisedMs / 2, advertisedMs - MARGIN_MS));
    if (now - this.#previousBurst.at > MEMORY_MS) return stated;
    return Math.min(stated, Math.max(this.#previousBurst.idleMs, this.#burst.idleMs) / 2);
  }
}
