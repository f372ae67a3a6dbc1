const USUAL_MS = 4000;
const LONGEST_MS = 60_000;
const MARGIN_MS = 1000;
/** Closes that are this near each other have one cause, such as a restart. */
const BURST_MS = 20;
const MEMORY_MS = 30_000;

/**
 * How long a connection may idle before it is no longer used. A write that crosses the upstream's closing of it cannot
 * be sent again, so the gateway keeps well within what the upstream says, or has been seen to do.
 */
export class IdleLimit {
  #burst = { at: -Infinity, idleMs: 0 };
  #earlier = this.#burst;

  /** The upstream has closed a connection that had idled this long. */
  noteClose(idleMs: number, now: number): void {
    if (now - this.#burst.at > BURST_MS) [this.#earlier, this.#burst] = [this.#burst, { at: now, idleMs }];
    else this.#burst.idleMs = Math.max(this.#burst.idleMs, idleMs);
  }

  /** `said` is the time in the upstream's Keep-Alive header. */
  at(now: number, said: number): number {
    const stated = said === Infinity ? USUAL_MS : Math.min(LONGEST_MS, Math.max(said / 2, said - MARGIN_MS));
    if (now - this.#earlier.at > MEMORY_MS) return stated;
    return Math.min(stated, Math.max(this.#earlier.idleMs, this.#burst.idleMs) / 2);
  }
}
