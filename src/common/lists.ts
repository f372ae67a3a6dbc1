export const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);

export const sameMembers = (a: readonly string[], b: readonly string[]): boolean =>
  a.every((item) => b.includes(item)) && b.every((item) => a.includes(item));

/** Adds up counts by their names. */
export function sumByName(records: Record<string, number>[]): Record<string, number> {
  const total = new Map<string, number>();
  for (const [name, count] of records.flatMap(Object.entries)) total.set(name, (total.get(name) ?? 0) + count);
  return Object.fromEntries(total);
}

/** Does what `Map.groupBy` does from Node 21. */
export function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}
