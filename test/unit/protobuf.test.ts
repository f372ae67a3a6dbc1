// Decoding and comparing gRPC replies. The schema is protoc's own output.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateSync, gzipSync } from 'node:zlib';
import { createFileRegistry, fromBinary, fromJson, toBinary } from '@bufbuild/protobuf';
import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { compileRules } from '../../src/analysis/diff/rules.js';
import { diffCall } from '../../src/analysis/protobuf/compare.js';
import { writeFrame } from '../../src/analysis/protobuf/frames.js';
import { rulesWithJsonNames } from '../../src/analysis/protobuf/json-names.js';
import { linkDescriptors } from '../../src/analysis/protobuf/link.js';
import { checkMethods, whyMethodIsLeftOut } from '../../src/analysis/protobuf/methods.js';
import { filesIn, missingImports, nameOfFile, schemaOf } from '../../src/analysis/protobuf/schema.js';
import { messageToJson } from '../../src/analysis/protobuf/to-json.js';
import { diffFields } from '../../src/analysis/shadow/fields.js';
import { Redactor } from '../../src/analysis/shadow/redaction.js';
import { root } from '../support/helpers.mjs';

const descriptorSet = readFileSync(join(root, 'test/fixtures/protobuf/kinds.binpb'));
const files = filesIn(descriptorSet);
const typeIn = (registry) => ({ registry, message: registry.getMessage('kinds.All') });
const linkFiles = (some) => typeIn(linkDescriptors(schemaOf(some).descriptors.bytes));
const ALL = linkFiles(files);
/** Messages are written with the library's own registry, which owes nothing to the code under test. */
const reference = typeIn(createFileRegistry(fromBinary(FileDescriptorSetSchema, descriptorSet)));

const encode = (json) => toBinary(reference.message, fromJson(reference.message, json, reference));
const decode = (bytes, { message, registry } = ALL) => JSON.parse(messageToJson(message, bytes, registry));
const delimited = (number, bytes) => new BinaryWriter().tag(number, WireType.LengthDelimited).bytes(bytes).finish();
const joined = (...parts) => Buffer.concat(parts.map((part) => (ArrayBuffer.isView(part) ? part : encode(part))));

const replyWith = (body, headers = {}) => ({
  status: 200,
  headers: { 'content-type': 'application/grpc', 'grpc-status': '0', ...headers },
  body,
});
const reply = (...parts) => replyWith(writeFrame(joined(...parts)));
const failed = (code, headers) => replyWith(Buffer.alloc(0), { 'grpc-status': code, ...headers });
const compressed = (coding, bytes) => replyWith(writeFrame(bytes).fill(1, 0, 1), { 'grpc-encoding': coding });

function compare(stable, candidate, { type = ALL, ...given } = {}) {
  const rules = compileRules(rulesWithJsonNames(given));
  const examples = { redactor: new Redactor([]), secrets: [] };
  return diffCall([stable, candidate], type ?? undefined, rules, (a, b) => diffFields(a, b, rules, examples));
}
const places = (...pair) => compare(...pair).differences.map(({ kind, path }) => `${kind} ${path}`);

describe('messages that mean the same match, whatever their bytes', () => {
  const unpacked = new BinaryWriter().tag(7, WireType.Varint).sint32(-1).tag(7, WireType.Varint).sint32(2).finish();
  const inAny = (...parts) =>
    delimited(17, joined(delimited(1, Buffer.from('x/kinds.All')), delimited(2, joined(...parts))));
  const [a, b] = [{ stock: { a: '1' } }, { stock: { b: '2' } }];
  test.each([
    ['the order of fields', reply({ itemName: 'a' }, { big: '5' }), reply({ big: '5' }, { itemName: 'a' })],
    ['the order of a map', reply(a, b), reply(b, a)],
    ['the order of a map in an Any', reply(inAny(a, b)), reply(inAny(b, a))],
    ['a default that is written out', reply({}), reply(Buffer.from([0x10, 0]))],
    ['packed and unpacked lists', reply({ numbers: [-1, 2] }), reply(unpacked)],
    ['a message in two parts', reply({ next: { ...a, big: '1' } }), reply({ next: a }, { next: { big: '1' } })],
    ['gzip and deflate', compressed('gzip', gzipSync(joined(a, b))), compressed('deflate', deflateSync(joined(b, a)))],
    ['the subtype +proto', reply(a), replyWith(reply(a).body, { 'content-type': 'application/grpc+proto' })],
    ['the text of an error', failed('5', { 'grpc-message': 'one' }), failed('5', { 'grpc-message': 'other' })],
  ])('%s', (_, stable, candidate) =>
    expect(places(stable, candidate, { headers: ['content-type', 'grpc-message'] })).toEqual([]),
  );
});

test.each([
  [{ big: '9007199254740993' }, { big: '9007199254740992' }, 'value $.big'],
  [{ wrapped: '18446744073709551615' }, { wrapped: '18446744073709551614' }, 'value $.wrapped'],
  [{ itemName: 'a' }, {}, 'value $.itemName'],
  [{ maybe: 0 }, {}, 'presence $.maybe'],
  [{ yes: false }, {}, 'presence $.yes'],
  [{ numbers: [1, 2] }, { numbers: [2, 1] }, 'order $.numbers'],
  [{ children: { 3: { colour: 'RED' } } }, { children: { 3: {} } }, 'value $.children.*.colour'],
  [{ blob: '/w==' }, { blob: '/g==' }, 'value $.blob'],
  [{ exact: 'NaN' }, { exact: 'Infinity' }, 'value $.exact'],
  [{ at: '2026-01-01T00:00:00Z' }, { at: '2026-01-01T00:00:00.000000001Z' }, 'value $.at'],
  [{ extra: { a: [1] } }, { extra: { a: [2] } }, 'value $.extra.a[*]'],
  [{ old: { count: 7 } }, { old: {} }, 'presence $.old.count'],
  [{ old: { part: { label: 'a' } } }, { old: { part: { label: 'b' } } }, 'value $.old.part.label'],
  [{ old: { '[kinds.note]': 'a' } }, { old: { '[kinds.note]': 'b' } }, 'value $.old["kinds.note"]'],
  [
    { old: { '[kinds.more]': [{ count: 1 }] } },
    { old: { '[kinds.more]': [{ count: 2 }] } },
    'value $.old["kinds.more"][*].count',
  ],
  [{ new: { tracked: 0 } }, { new: {} }, 'presence $.new.tracked'],
  [{ new: { delimited: { untracked: 1 } } }, { new: { delimited: {} } }, 'value $.new.delimited.untracked'],
])('%j and %j differ in %s', (stable, candidate, place) => {
  expect(places(reply(stable), reply(candidate))).toEqual([place]);
});

test('a person can read the values, as in protobuf’s JSON', () => {
  const detail = { '@type': 'type.googleapis.com/google.protobuf.Duration', value: '2s' };
  const given = { ratio: 0.1, colour: 'RED', at: '2026-01-01T00:00:00Z', took: '1.500s', extra: { a: null } };
  expect(decode(encode({ ...given, blob: btoa('text'), detail }))).toMatchObject({
    ...given,
    blob: 'text',
    detail: { '@type': 'google.protobuf.Duration', value: '2s' },
  });
});

test('unknown fields are compared by number, and neither they nor debug_redact fields show a value', () => {
  const [one, other] = ['hunter', 'gather'].map((text) => reply({ remark: text }, delimited(77, Buffer.from(text))));
  expect(places(one, other)).toEqual(['value $.remark', 'value $["#77"][*]']);
  expect(JSON.stringify(compare(one, other))).not.toMatch(/hunter|gather/);
  expect(places(reply({}), one, { ignore: ['remark'] })).toEqual(['presence $["#77"]']);
  expect(places(one, other, { ignore: ['remark', '#77'] })).toEqual([]);
});

test('a rule may name a field as the .proto file does', () => {
  const pair = [reply({ itemName: 'a', big: '100' }), reply({ itemName: 'b', big: '101' })];
  expect(places(...pair, { ignore: ['$.item_name'], tolerance: { big: 1 } })).toEqual([]);
});

test('the status comes first, and a server’s error is left to the gate on errors', () => {
  expect(compare(reply({}), failed('5')).differences).toMatchObject([
    { path: 'grpc-status', kind: 'value', example: { stable: '0 OK', candidate: '5 NOT_FOUND' } },
  ]);
  expect(places(failed('5'), failed('3'))).toEqual(['value grpc-status']);
  expect(places(reply({}), failed('14'))).toEqual(['error grpc-status']);
});

test.each([
  [reply(delimited(2, Buffer.from('text'))), 'a message whose field big has another type'],
  [reply(Buffer.from([0x0a, 9])), 'bytes that are no kinds.All'],
  [replyWith(reply({ big: '1' }).body.subarray(0, -1)), 'a message that is cut short'],
  [replyWith(Buffer.concat([reply({}).body, reply({}).body])), 'several messages'],
  [failed('0'), 'no message'],
  [compressed('gzip', Buffer.from('no gzip')), 'a message that does not decompress'],
])('a broken reply is the candidate’s mismatch, and from stable it is no pass: %#', (broken, what) => {
  expect(compare(reply({}), broken).differences).toMatchObject([{ path: 'body', example: { candidate: `(${what})` } }]);
  expect(compare(broken, reply({}))).toEqual({ skipped: 'wrong-schema', candidateOnly: true });
});

test('with no schema, only the same bytes match', () => {
  const bytes = encode({ big: '1' });
  expect(places(reply(bytes), compressed('gzip', gzipSync(bytes)), { type: null })).toEqual([]);
  expect(compare(reply(bytes), reply({}), { type: null })).toEqual({ skipped: 'no-schema', candidateOnly: true });
  expect(places(reply(bytes), reply({}), { type: null, body: 'bytes' })).toEqual(['type body']);
});

test('a message beyond a limit is skipped', () => {
  const nested = (depth, wrap) => (depth === 0 ? encode({}) : wrap(nested(depth - 1, wrap)));
  const inAny = (bytes) => delimited(17, joined(delimited(1, Buffer.from('/kinds.All')), delimited(2, bytes)));
  for (const [beyond, skipped] of [
    [reply(nested(200, (bytes) => delimited(12, bytes))), 'too-deep'],
    [reply(nested(200, inAny)), 'too-deep'],
    [reply(Buffer.alloc(2 ** 20, delimited(10, new Uint8Array()))), 'too-complex'],
    [reply(delimited(7, Buffer.alloc(2 ** 20))), 'too-complex'],
    [compressed('gzip', gzipSync(Buffer.alloc(9 * 2 ** 20))), 'too-large'],
    [compressed('snappy', encode({ big: '1' })), 'unknown-encoding'],
  ])
    expect(compare(reply({}), beyond)).toEqual({ skipped, candidateOnly: true });
});

test('any two messages match just when the library reads them as the same, and no damage throws', () => {
  const leaf = { itemName: fc.constantFrom('', 'a', '"\\'), big: fc.constantFrom('0', '-1'), maybe: fc.nat(1) };
  const some = (fields) => fc.record(fields, { requiredKeys: [], noNullPrototype: true });
  const message = some({ ...leaf, next: some(leaf), items: fc.array(some(leaf), { maxLength: 2 }) });
  fc.assert(
    fc.property(message, message, fc.nat(), fc.nat(255), (a, edit, at, byte) => {
      for (const b of [a, { ...a, maybe: edit.maybe ?? 0 }, edit])
        expect(places(reply(a), reply(b)).length === 0).toBe(Buffer.compare(encode(a), encode(b)) === 0);
      const damaged = joined(a, { exact: 1, old: { part: {} }, children: { 1: edit }, extra: { a: 1 } });
      damaged[at % damaged.length] = byte;
      expect(compare(reply(a), reply(damaged)).differences.length).toBeGreaterThan(0);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test('files may come in any order, and a field whose file is missing is compared by number', () => {
  const bytes = encode({ old: { count: 1 }, took: '1s' });
  expect(decode(bytes, linkFiles(files.toReversed()))).toEqual(decode(bytes));
  const fewer = files.filter((file) => !/^(proto2|google)/.test(nameOfFile(file)));
  expect(missingImports(fewer)).toEqual(['proto2.proto']);
  expect(decode(bytes, linkFiles(fewer))).toMatchObject({ took: '1s', '#18': [expect.any(String)] });
});

describe('the methods that are copied', () => {
  const schema = schemaOf(files);
  const noReflection = { problem: 'stable has no reflection', isRefused: true };
  const reasons = (listed, known) =>
    ['Read', 'Put', 'Watch', 'Upload', 'Gone']
      .map((name) => whyMethodIsLeftOut(`kinds.Kinds/${name}`, listed, known) ?? 'copied')
      .join(' ');

  test('are the unary ones that are listed or free of side effects', () => {
    expect(reasons([], schema)).toBe('copied grpc-method grpc-stream grpc-stream grpc-unknown');
    expect(reasons(['kinds.Kinds/*'], schema)).toBe('copied copied grpc-stream grpc-stream grpc-unknown');
  });

  test('must be listed in full if there is no schema, and wait while there may yet be one', () => {
    const listed = ['kinds.Kinds/Put', 'kinds.Kinds/W*'];
    expect(reasons(listed, noReflection)).toBe('grpc-method copied grpc-schema grpc-method grpc-method');
    for (const known of [undefined, { ...noReflection, isRefused: false }])
      expect(reasons(listed, known)).not.toContain('copied');
  });

  test('are checked against the schema', () => {
    expect(checkMethods(['kinds.Kinds/P*'], schema)).toEqual({ errors: [], warnings: [] });
    expect(checkMethods(['Kinds/put', 'kinds.Kinds/Watch'], schema).errors).toEqual([
      expect.stringMatching(/lists Kinds\/put, which stable's schema lacks; it has, for example, kinds.Kinds\/Put/),
      expect.stringMatching(/Watch, which is a stream/),
    ]);
    const methods = new Map([...schema.methods].filter(([name]) => !name.endsWith('Read')));
    expect(checkMethods([], { methods }).warnings).toEqual([
      expect.stringMatching(/^no gRPC call is copied: list the/),
    ]);
  });
});
