/** Reports that a release's lease on a route has lapsed. */
export class LeaseTimer {
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly onLapse: () => void) {}

  /** Replaces any earlier expiry. `expiresAt` is on the wall clock, as it is stored and shared between replicas. */
  start(expiresAt: number): void {
    this.stop();
    const check = (): void => {
      // A timer may run ahead of the wall clock, and the weight must agree with the time left that a writer is told.
      if (Date.now() < expiresAt) this.start(expiresAt);
      else this.onLapse();
    };
    this.#timer = setTimeout(check, Math.max(0, expiresAt - Date.now()));
  }

  stop(): void {
    clearTimeout(this.#timer);
  }
}
