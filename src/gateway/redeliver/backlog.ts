/** How far Temporal's count may lag behind a write that it has taken. */
const LAG_MS = 3000;

/** How many writes a route holds. Temporal's count lags, so this gateway's own latest writes are added to it. */
export class Backlog {
  held = 0;
  dead: number | undefined;
  countedAt = -Infinity;
  /** Lines that have had writes waiting, for when Temporal cannot be asked. */
  readonly lines = new Set<string>();
  #entering = 0;
  #enteredAt: number[] = [];

  /** Takes a place, if there is one. It is followed by `entered`. */
  reserve(most: number): boolean {
    if (this.held + this.#entering >= most) return false;
    this.#entering++;
    return true;
  }

  entered(isNew: boolean, now: number): void {
    this.#entering--;
    if (!isNew) return;
    this.held++;
    this.#enteredAt.push(now);
  }

  /** `askedAt` is when the count was asked for. */
  counted({ held, dead }: { held: number; dead?: number }, askedAt: number): void {
    this.#enteredAt = this.#enteredAt.filter((time) => time > askedAt - LAG_MS);
    this.held = Math.max(held, Math.min(this.held, held + this.#enteredAt.length));
    [this.dead, this.countedAt] = [dead, askedAt];
    if (this.held + this.#entering === 0) this.lines.clear();
  }
}
