export interface CallTotals {
  calls: number;
  failed: number;
  slow: number;
}

/** Counts calls over the latest slots of a ring buffer. A slot is one call, or one second. */
export class SlidingWindow {
  readonly #totals: CallTotals = { calls: 0, failed: 0, slow: 0 };
  /** Each slot has three counts: calls, failed calls and slow calls. */
  readonly #ring: Uint32Array;
  #latest: number | undefined;

  constructor(
    private readonly size: number,
    private readonly unit: 'calls' | 'seconds',
  ) {
    this.#ring = new Uint32Array(3 * size);
  }

  add(now: number, failed: boolean, slow: boolean): Readonly<CallTotals> {
    const at = this.#advanceTo(this.unit === 'calls' ? (this.#latest ?? 0) + 1 : Math.floor(now / 1000));
    this.#change(at, 1, Number(failed), Number(slow));
    return this.#totals;
  }

  totals(now: number): Readonly<CallTotals> {
    if (this.unit === 'seconds') this.#advanceTo(Math.floor(now / 1000));
    return this.#totals;
  }

  /**
   * Moves on to a slot, and returns its index. It empties every slot on the way, so old calls expire in a quiet time.
   */
  #advanceTo(slot: number): number {
    const ring = this.#ring;
    const latest = this.#latest ?? slot;
    for (let next = Math.max(latest, slot - this.size) + 1; next <= slot; next++) {
      const at = this.#indexOf(next);
      this.#change(at, -(ring[at] as number), -(ring[at + 1] as number), -(ring[at + 2] as number));
    }
    this.#latest = Math.max(latest, slot);
    return this.#indexOf(this.#latest);
  }

  #indexOf(slot: number): number {
    return 3 * (((slot % this.size) + this.size) % this.size);
  }

  #change(at: number, calls: number, failed: number, slow: number): void {
    const ring = this.#ring;
    ring[at] = (ring[at] as number) + calls;
    ring[at + 1] = (ring[at + 1] as number) + failed;
    ring[at + 2] = (ring[at + 2] as number) + slow;
    this.#totals.calls += calls;
    this.#totals.failed += failed;
    this.#totals.slow += slow;
  }
}
