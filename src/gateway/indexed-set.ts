/** `place` belongs to the one roster that the member may be on. It starts as -1. */
export interface Member {
  place: number;
}

/**
 * A set for members that come and go with every request. A Set would not do: each table that it outgrows keeps its
 * members and points to the next, so finished requests survive collections, and pauses grow tenfold.
 */
export class Roster<T extends Member> {
  readonly #members: T[] = [];

  get size(): number {
    return this.#members.length;
  }

  add(member: T): void {
    if (member.place < 0) member.place = this.#members.push(member) - 1;
  }

  delete(member: T): boolean {
    if (member.place < 0) return false;
    const last = this.#members.pop() as T;
    if (last !== member) {
      this.#members[member.place] = last;
      last.place = member.place;
    }
    member.place = -1;
    return true;
  }

  list(): T[] {
    return [...this.#members];
  }
}
