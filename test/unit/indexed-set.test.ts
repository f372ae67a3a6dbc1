import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Roster } from '../../src/gateway/indexed-set.js';

test('a roster holds what a Set would, through any adds and deletes', () => {
  const agrees = fc.property(fc.array(fc.tuple(fc.boolean(), fc.nat(7)), { maxLength: 60 }), (moves) => {
    const members = Array.from({ length: 8 }, (_, id) => ({ id, place: -1 }));
    const [roster, set] = [new Roster(), new Set()];
    for (const [adds, id] of moves) {
      if (adds) for (const one of [roster, set]) one.add(members[id]);
      else expect(roster.delete(members[id])).toBe(set.delete(members[id]));
    }
    expect(new Set(roster.list())).toEqual(set);
    expect(roster.size).toBe(set.size);
  });
  fc.assert(agrees, { seed: 1 });
});
