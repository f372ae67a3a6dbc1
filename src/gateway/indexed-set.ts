/** A member holds its own position, so it can be in only one set. `setIndex` is -1 while it is in none. */
export interface Indexed {
  setIndex: number;
}

/**
 * An array-backed set for members that come and go with every request. A built-in Set is too slow to collect: each hash
 * table that it outgrows keeps its members and points to the next table, so finished requests survive garbage
 * collections, and pauses grow tenfold.
 */
export class IndexedSet<T extends Indexed> {
  readonly #members: T[] = [];

  get size(): number {
    return this.#members.length;
  }

  add(member: T): void {
    if (member.setIndex < 0) member.setIndex = this.#members.push(member) - 1;
  }

  delete(member: T): boolean {
    if (member.setIndex < 0) return false;
    const last = this.#members.pop() as T;
    if (last !== member) {
      this.#members[member.setIndex] = last;
      last.setIndex = member.setIndex;
    }
    member.setIndex = -1;
    return true;
  }

  /** Returns a copy, so the caller may delete members while it iterates. */
  list(): T[] {
    return [...this.#members];
  }
}
