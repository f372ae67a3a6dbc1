// Noise, causes and redaction on the replies of gRPC and GraphQL, through the real comparer and tracker.
import { brotliCompressSync, constants } from 'node:zlib';
import { expect, test } from 'vitest';
import { scopeOf, withoutAccepted } from '../../src/analysis/causes/accepted.js';
import { causesOf } from '../../src/analysis/causes/causes.js';
import { compileRules } from '../../src/analysis/diff/rules.js';
import { diffCall } from '../../src/analysis/protobuf/compare.js';
import { writeFrame } from '../../src/analysis/protobuf/frames.js';
import { DifferenceTracker } from '../../src/analysis/shadow/difference-tracker.js';
import { diffFields } from '../../src/analysis/shadow/fields.js';
import { summariseShadow } from '../../src/analysis/shadow/summary.js';
import { Decompressor } from '../../src/gateway/graphql/decompressor.js';

const RULES = compileRules();
const jsonBytes = (value) => Buffer.from(JSON.stringify(value));
const jsonReply = (value) => ({ status: 200, headers: { 'content-type': 'application/json' }, body: jsonBytes(value) });

/** A number stands for a call that ends with that code, and anything else for a message. */
const grpcReply = (answer) => ({
  status: 200,
  headers: { 'content-type': 'application/grpc+json', 'grpc-status': String(typeof answer === 'number' ? answer : 0) },
  body: writeFrame(jsonBytes(answer)),
});
const between = (a, b) =>
  diffCall([grpcReply(a), grpcReply(b)], undefined, RULES, (x, y) => diffFields(x, y, RULES)).differences;

function shadow(methods, { stable, candidate, repeat = stable }, tracker = new DifferenceTracker(1)) {
  for (let i = 0; i < 80; i++) {
    for (const method of methods) {
      const first = stable(i);
      const differences = between(first, candidate(i));
      tracker.record(`POST /a.B/${method}`, true, differences, 'id');
      tracker.recordRepeat(`POST /a.B/${method}`, differences, between(first, repeat(i)));
    }
  }
  return tracker;
}
function judged(tracker, accepted = []) {
  const views = [{ ledger: tracker.view(), lopsided: 0, skipped: {}, uncompared: {} }];
  return summariseShadow(withoutAccepted(views, accepted.map(scopeOf)));
}

test.for([8, 14])('a repeat that ends with gRPC code %i does not make a noisy field a mismatch', (code) => {
  const answer = (i) => ({ traceId: `t${i}` });
  const tracker = shadow(['Get'], { stable: answer, candidate: (i) => answer(i + 1), repeat: () => code });
  expect(judged(tracker).step.mismatched).toBe(0);
});

test('a gRPC status is named with its codes, and is accepted only on the methods where it was seen', () => {
  const versions = { stable: () => 5, candidate: () => 3 };
  const tracker = shadow(['Get', 'List'], versions);
  const { changes } = judged(tracker).summary;
  expect(judged(tracker, changes).step.mismatched).toBe(0);
  shadow(['Search'], { stable: () => ({}), candidate: () => 5 }, tracker);
  expect(judged(tracker, changes).step.mismatched).toBe(80);
  expect(causesOf(changes).map(({ title }) => title)).toEqual(['the status is 3 INVALID_ARGUMENT, not 5 NOT_FOUND']);
});

test.for(['#7', '#1001'])('the rule for the new protobuf field %s ignores no other field', (key) => {
  const tracker = shadow(['Get'], { stable: () => ({ a: 1 }), candidate: () => ({ a: 1, [key]: ['digest'] }) });
  const [{ rule }] = causesOf(judged(tracker).summary.changes);
  expect(rule.yaml).toContain(JSON.stringify(`$["${key}"]`));
});

test('no rule ignores every field of every reply', () => {
  const tracker = shadow(['Get'], { stable: () => ({ 12345: 1 }), candidate: () => ({ 12345: 2 }) });
  expect(causesOf(judged(tracker).summary.changes)[0].rule.yaml).toContain('exclude:\n  - "/a.B/Get"');
});

test('a noisy time that is years off is a mismatch, and one that is hours off is not', () => {
  const pathsWith = (change) => {
    const at = (ms) => ({ servedAt: new Date(ms).toISOString() });
    const now = (i) => Date.UTC(2026, 0, 1) + 5000 * i;
    const versions = { stable: (i) => at(now(i)), candidate: (i) => at(change(now(i))), repeat: (i) => at(now(i) + 9) };
    return judged(shadow(['Get'], versions)).summary.changes.map(({ kind, paths }) => `${kind} ${paths}`);
  };
  expect(pathsWith((ms) => ms / 1000)).toEqual(['shape $.servedAt']);
  expect(pathsWith((ms) => ms * 1000)).toEqual(['shape $.servedAt']);
  expect(pathsWith((ms) => ms + 7_200_000)).toEqual([]);
});

test.for([
  ['a very long key', (list) => ({ ['a'.repeat(200_000)]: list })],
  [
    'a very deep path',
    (list) =>
      Array(120)
        .fill('a1b')
        .reduce((inner, key) => ({ [key]: inner }), list),
  ],
])('many differences beneath %s are cut short, and never count as noise', ([, around]) => {
  const [a, b] = [1, 2].map((value) => jsonReply(around(Array(20_000).fill(value))));
  expect(diffFields(a, b, RULES).differences.at(-1).path).toBe('(too many fields)');
});

test('a GraphQL reply that expands without end is not read to its end', async () => {
  const bomb = brotliCompressSync(Buffer.alloc(2 ** 26, ' '), { params: { [constants.BROTLI_PARAM_QUALITY]: 2 } });
  let read = 0;
  const decompressor = new Decompressor('br', ({ length }) => {
    read += length;
  });
  decompressor.write(bomb);
  await decompressor.end();
  expect(read).toBeGreaterThan(2 ** 24);
  expect(read).toBeLessThan(2 ** 25);
});
