import { expect, test } from 'vitest';
import { diffSectionBlocks } from '../../src/report/diff-text.js';

test.for([
  ['If they are meant: slipway accept web --seen 0bvjs2d', 'If they are meant: `slipway accept web --seen 0bvjs2d`'],
  ['Use `onMismatch: pause`, or `slipway accept`.', 'Use `onMismatch: pause`, or `slipway accept`.'],
  ['If not: slipway rollback `<b>', 'If not: slipway rollback &#96;&#60;b&#62;'],
])('in Markdown, the note %j keeps its code as typed, and escapes the rest', ([note, markdown]) => {
  expect(diffSectionBlocks({ title: 'Differences', notes: [note as string], cards: [] })[1]).toBe(markdown);
});
