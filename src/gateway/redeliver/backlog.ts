/** How far Temporal's count may lag behind a write that it has taken. */
const LAG_MS = 3000;

/** Estimates how many writes a route has queued. Temporal's count lags, so this gateway's latest writes are added. */
export class Backlog {
  held = 0;
  /** How many of the writes are dead letters. */
  dead: number | undefined;
  countedAt = -Infinity;
  /** The ordering keys that have had writes waiting. This is the fallback for when Temporal cannot be asked. */
  readonly busyOrderingKeys = new Set<string>();
  #reserved = 0;
  #queuedAt: number[] = [];

  /** Reserves room for one write, or returns false if the queue is full. `finishEnqueue` must follow a reservation. */
  reserve(maxQueued: number): boolean {
    if (this.held + this.#reserved >= maxQueued) return false;
    this.#reserved++;
    return true;
  }

  finishEnqueue(isNew: boolean, now: number): void {
    this.#reserved--;
    if (!isNew) return;
    this.held++;
    this.#queuedAt.push(now);
  }

  /** Takes in a count from Temporal. `askedAt` is when that count was asked for. */
  updateCount({ held, dead }: { held: number; dead?: number }, askedAt: number): void {
    this.#queuedAt = this.#queuedAt.filter((time) => time > askedAt - LAG_MS);
    this.held = Math.max(held, Math.min(this.held, held + this.#queuedAt.length));
    this.dead = dead;
    this.countedAt = askedAt;
    if (this.held + this.#reserved === 0) this.busyOrderingKeys.clear();
  }
}
