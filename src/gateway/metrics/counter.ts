/** Counts events by name. The initial names are exported even at zero, so that a first event shows as an increase. */
export class Counter<Name extends string = string> extends Map<Name, number> {
  constructor(names: readonly Name[] = []) {
    super(names.map((name) => [name, 0]));
  }

  add(name: Name): void {
    this.set(name, (this.get(name) ?? 0) + 1);
  }
}
