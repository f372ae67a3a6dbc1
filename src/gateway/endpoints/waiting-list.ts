const GENERATION = 1000;

/** An endpoint that has been answered, and has no place in the table. */
export interface Waiting {
  score: number;
  requests: number;
  /** The score at which it next asks for a place. */
  asksAt: number;
  /** The score that the more general endpoint, which counts its requests meanwhile, had when it began to wait. */
  generalScore: number;
}

/** Keeps the endpoints that were asked for most recently, in two generations of a fixed size. */
export class WaitingList {
  #young = new Map<string, Waiting>();
  #old = new Map<string, Waiting>();

  has(name: string): boolean {
    return this.#young.has(name) || this.#old.has(name);
  }

  /** Adds one request of an endpoint. */
  note(name: string, score: number, generalScore = 0): Waiting {
    let waiting = this.#young.get(name);
    if (!waiting) {
      waiting = this.#old.get(name) ?? { score: 0, requests: 0, asksAt: 0, generalScore };
      if (this.#young.size >= GENERATION) [this.#old, this.#young] = [this.#young, new Map()];
      this.#young.set(name, waiting);
    }
    waiting.score += score;
    waiting.requests++;
    return waiting;
  }

  delete(name: string): void {
    this.#young.delete(name);
    this.#old.delete(name);
  }
}
