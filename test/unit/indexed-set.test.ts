import fc from 'fast-check';
import { expect, test } from 'vitest';
import { IndexedSet } from '../../src/gateway/indexed-set.js';

test('an indexed set holds what a Set would, through any adds and deletes', () => {
  const agrees = fc.property(fc.array(fc.tuple(fc.boolean(), fc.nat(7)), { maxLength: 60 }), (moves) => {
    const members = Array.from({ length: 8 }, (_, id) => ({ id, setIndex: -1 }));
    const indexed = new IndexedSet();
    const set = new Set();
    for (const [adds, id] of moves) {
      if (adds) for (const one of [indexed, set]) one.add(members[id]);
      else expect(indexed.delete(members[id])).toBe(set.delete(members[id]));
    }
    expect(new Set(indexed.list())).toEqual(set);
    expect(indexed.size).toBe(set.size);
  });
  fc.assert(agrees, { seed: 1 });
});
