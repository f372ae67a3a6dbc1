import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseJson } from '../../src/analysis/diff/json.js';
import { compileGlob, segmentsOf } from '../../src/common/glob.js';
import { compareResponses } from '../../src/index.js';

const reply = (body, headers = {}, status = 200) => ({
  status,
  headers: { 'content-type': 'application/json', ...headers },
  body: body instanceof Uint8Array ? body : Buffer.from(typeof body === 'string' ? body : JSON.stringify(body)),
});
const differences = async (a, b, rules) => {
  const result = await compareResponses(a?.body ? a : reply(a), b?.body ? b : reply(b), rules);
  expect(result.equal).toBe(result.differences.length === 0);
  return result.differences.map(({ path, kind }) => `${path} ${kind}`);
};
const seeded = { seed: 5, numRuns: 300 };

test('the same JSON matches in every compression and charset', async () => {
  const text = '{"name":"Crème €","n":[1,2]}';
  const bytes = Buffer.from(text);
  const spellings = [
    reply(gzipSync(bytes), { 'content-encoding': 'GZIP' }),
    reply(brotliCompressSync(bytes), { 'content-encoding': 'br' }),
    reply(deflateSync(bytes), { 'content-encoding': 'deflate' }),
    reply(deflateRawSync(bytes), { 'content-encoding': 'deflate' }),
    reply(brotliCompressSync(gzipSync(bytes)), { 'content-encoding': ['gzip', 'identity, br'] }),
    reply(`\ufeff${text}`),
    reply(Buffer.from(`\ufeff${text}`, 'utf16le')),
    reply(Buffer.from(text, 'utf16le').swap16(), { 'content-type': 'application/json; charset=UTF-16BE' }),
    reply(Buffer.from(text.replace('€', '\x80'), 'latin1'), {
      'content-type': 'Application/JSON;charset="windows-1252"',
    }),
    reply(' {"n": [1.0, 2e0],\r\n\t"name": "Cr\\u00e8me \\u20ac"}', { date: 'another' }),
  ];
  for (const other of spellings) expect(await differences(text, other)).toEqual([]);
  expect(await differences(text.replace('2', '3'), spellings[0])).toEqual(['$.n[1] value']);
});

test('numbers are exact', async () => {
  for (const [a, b] of [
    ['1', '1.0'],
    ['100', '1e2'],
    ['0', '-0.0e5'],
    ['0.10', '1E-1'],
    ['1e400', '10e399'],
  ]) {
    expect(await differences(a, b)).toEqual([]);
  }
  for (const [a, b] of [
    ['9007199254740993', '9007199254740992'],
    ['0.1', '0.10000000000000001'],
    ['1e400', '1e401'],
    ['1e-400', '0'],
    ['1', '-1'],
  ]) {
    expect(await differences(a, b)).toEqual(['$ value']);
  }
  expect(await differences('1', '"1"')).toEqual(['$ type']);
});

test('a tolerance is absolute or relative, holds for its own fields, and is exact too', async () => {
  const rules = { tolerance: { price: 0.01, '$.scores[*]': '1%' } };
  expect(await differences({ price: 1.01, scores: [100], n: 1 }, { price: 1.02, scores: [99], n: 1 }, rules)).toEqual(
    [],
  );
  expect(
    await differences({ price: 1.01, scores: [100], n: 1 }, { price: 1.021, scores: [98.9], n: 1.001 }, rules),
  ).toEqual(['$.price value', '$.scores[0] value', '$.n value']);
  expect(await differences('{"price":9007199254740993}', '{"price":9007199254740992}', rules)).toHaveLength(1);
  expect(await differences('{"price":1e999999999}', '{"price":1}', rules)).toHaveLength(1);
  expect(await differences([1, 1.1], [1.2, 1.1], { tolerance: { '*': 0.1 }, arrays: { $: 'unordered' } })).toEqual([]);
});

test('lists are ordered unless declared, and repeats always count', async () => {
  const unordered = { arrays: { tags: 'unordered' } };
  expect(await differences({ tags: ['a', 'b'] }, { tags: ['b', 'a'] })).toEqual(['$.tags order']);
  expect(await differences({ tags: ['a', 'b'] }, { tags: ['b', 'a'] }, unordered)).toEqual([]);
  expect(await differences({ other: ['a', 'b'] }, { other: ['b', 'a'] }, unordered)).toEqual(['$.other order']);
  for (const rules of [undefined, unordered, { arrays: { tags: { key: 'id' } } }]) {
    expect(await differences({ tags: ['a', 'a', 'b'] }, { tags: ['a', 'b', 'b'] }, rules)).toEqual(['$.tags[1] value']);
  }
  expect(await differences([1, 2, 3], [0, 1, 2, 3])).toEqual(['$ length']);
});

test('items are matched by their key, or else by likeness', async () => {
  const a = { id: 1, name: 'a', price: 5 };
  const b = { id: 2, name: 'b', price: 6 };
  const keyed = { arrays: { $: { key: 'id' } } };
  expect(await differences([a, b], [{ ...b, price: 7 }, a], keyed)).toEqual(['$[1].price value']);
  expect(await differences([a, b], [{ ...b, id: 3 }, a], keyed)).toEqual(['$[1] missing', '$[0] extra']);
  const noisy = (item, trace) => ({ ...item, trace });
  expect(
    await differences([noisy(a, 1), noisy(b, 2)], [noisy(b, 3), noisy(a, 4)], { arrays: { $: 'unordered' } }),
  ).toEqual(['$[0].trace value', '$[1].trace value']);
});

test.for([
  ['at', []],
  ['$..at', []],
  ['$.at', ['$.meta.at', '$.items[0].at', '$.items[1].at']],
  ['meta.at', ['$.at', '$.items[0].at', '$.items[1].at']],
  ['/meta', ['$.at', '$.items[0].at', '$.items[1].at']],
  ['items[*].at', ['$.at', '$.meta.at']],
  ['$.items.*["at"]', ['$.at', '$.meta.at']],
  ['$.items[1]', ['$.at', '$.meta.at', '$.items[0].at']],
])('ignoring %s', async ([field, left]) => {
  const body = (at) => ({ at, meta: { at }, items: [{ at }, { at: -at }] });
  expect(await differences(body(1), body(2), { ignore: [field] })).toEqual(left.map((path) => `${path} value`));
});

test('status, chosen headers, text and bytes', async () => {
  const typed = (type, body, headers, status) => reply(body, { 'content-type': type, ...headers }, status);
  expect(await differences(reply('', {}, 401), reply('', {}, 403))).toEqual(['status value']);
  expect(await differences(reply('', { 'content-encoding': 'gzip' }, 304), reply('', {}, 304))).toEqual([]);
  expect(await differences(reply('1', { etag: 'a' }), reply('1', {}), { headers: ['ETag'] })).toEqual([
    'header etag missing',
  ]);
  expect(await differences(typed('text/plain', 'a\nb\n'), typed('text/plain', 'a\nc\n'))).toEqual([
    'body line 2 value',
  ]);
  expect(await differences(typed('text/plain', 'a'), typed('text/html', 'a'))).toEqual(['header content-type value']);
  for (const type of ['image/png', 'text/plain', 'application/json']) {
    expect(await differences(typed(type, Uint8Array.of(0xc3)), typed(type, Uint8Array.of(0xc4)))).toEqual([
      'body value',
    ]);
  }
  expect(await differences('{"a":1}', '{"a":1')).toEqual(['body type']);
  expect(await differences('{"a":1}', reply('not gzip', { 'content-encoding': 'gzip' }))).toEqual(['body type']);
  expect(await differences('{"__proto__":1}', '{"__proto__":2,"a.b":null}')).toEqual([
    '$.__proto__ value',
    '$["a.b"] extra',
  ]);
});

test('markup that differs in any way differs, and a part that is not JSON can be ignored', async () => {
  const page = (body, location = '/') => reply(body, { 'content-type': 'text/html', location });
  expect(await differences(page('<a>1</a><b>2</b>'), page('<b>2</b><a>1</a>'))).toEqual(['body order']);
  const [a, b] = [1, 2].map((n) => page(`<p>${n}</p>\n<footer>build ${n}</footer>`, `/${n}`));
  expect(await differences(a, b)).toEqual(['header location value', 'body line 1 value', 'body line 2 value']);
  expect(await differences(a, b, { ignore: ['header location', 'body <footer>'] })).toEqual(['body line 1 value']);
  expect(await differences(a, b, { ignore: ['body line 1'], headers: [] })).toEqual(['body line 2 value']);
  await expect(compareResponses({ ...a, headers: new Headers() }, b)).rejects.toThrow(/plain object/);
});

test('strict byte mode forgives only the compression', async () => {
  expect(await differences('{"a":1}', '{"a": 1}', { body: 'bytes' })).toEqual(['body value']);
  expect(
    await differences('{"a":1}', reply(gzipSync('{"a":1}'), { 'content-encoding': 'gzip' }), { body: 'bytes' }),
  ).toEqual([]);
});

test('a body past a limit is skipped with its reason, and is never equal', async () => {
  const skipped = async (other, rules) => {
    const { equal, skipped: reason } = await compareResponses(reply('[]'), other, rules);
    expect(equal).toBe(false);
    return reason;
  };
  const bomb = Buffer.concat(Array(4000).fill(gzipSync(Buffer.alloc(2 ** 20))));
  expect(await skipped(reply(bomb, { 'content-encoding': 'gzip' }))).toBe('too-large');
  expect(
    await skipped(reply(brotliCompressSync(gzipSync(Buffer.alloc(2 ** 24))), { 'content-encoding': 'gzip, br' })),
  ).toBe('too-large');
  expect(await skipped(reply('[ ]'), { maxBytes: 2 })).toBe('too-large');
  expect(await skipped(reply('['.repeat(1e6)))).toBe('too-deep');
  expect(await skipped(reply(`${'['.repeat(128)}${']'.repeat(128)}`))).toBeUndefined();
  expect(await skipped(reply(`[${'0,'.repeat(1e6)}0]`))).toBe('too-complex');
  expect(await skipped(reply('x', { 'content-encoding': 'constructor' }))).toBe('unknown-encoding');

  const nested = (depth, leaf) =>
    depth === 0 ? leaf : Array.from({ length: 8 }, (_, i) => nested(depth - 1, leaf + i));
  const tangle = await compareResponses(reply(nested(5, 0)), reply(nested(5, 0.5)), {
    arrays: { '$..*': 'unordered', $: 'unordered' },
  });
  expect(tangle.skipped).toBe('too-complex');
});

test.for([
  [{ ignore: 'at' }, /ignore must be a list/],
  [{ ignore: ['a[b'] }, /a field must be .* not "a\[b"/],
  [{ arrays: { a: 'sorted' } }, /ordered, unordered or \{ key \}/],
  [{ tolerance: { a: -1 } }, /a tolerance must be/],
  [{ ignored: [] }, /a rule must be one of ignore, .* not "ignored"/],
])('the rules %j are refused', async ([rules, message]) => {
  await expect(compareResponses(reply('1'), reply('1'), rules)).rejects.toThrow(message);
});

/** These values are small and repetitive, so that two values are often near each other. */
const { value: smallJson } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom(null, true, 0, 1, '', '1'),
    fc.array(tie('value'), { maxLength: 4 }),
    fc.dictionary(fc.constantFrom('a', 'id', 'a.b', '0', '*'), tie('value')),
  ),
}));
const rewritten = (value, list) => {
  if (Array.isArray(value)) return list(value.map((item) => rewritten(item, list)));
  if (typeof value !== 'object' || !value) return value;
  return Object.fromEntries(
    Object.keys(value)
      .sort()
      .map((key) => [key, rewritten(value[key], list)]),
  );
};
const text = (value, list = (items) => items) => JSON.stringify(rewritten(value, list));
const sorted = (items) => items.toSorted((a, b) => (JSON.stringify(a) < JSON.stringify(b) ? -1 : 1));
const everywhere = (rule) => ({ arrays: { $: rule, '$..*': rule } });

test('the parser takes and refuses what JSON.parse does', () => {
  const edited = fc.tuple(
    fc.json(),
    fc.nat(),
    fc.constantFrom('', ',', '"', '\\', '0', '-', 'e', '.', ']', '}', ' ', '\n', '\x00'),
    fc.nat(1),
  );
  const plain = (value) => {
    if (value instanceof Map) return Object.fromEntries([...value].map(([key, item]) => [key, plain(item)]));
    return Array.isArray(value) ? value.map(plain) : value?.text ? Number(value.text) : value;
  };
  fc.assert(
    fc.property(edited, ([source, at, insert, cut]) => {
      const input = source.slice(0, at % source.length) + insert + source.slice((at % source.length) + cut);
      let wanted: unknown;
      try {
        wanted = JSON.parse(input);
      } catch {
        wanted = undefined;
      }
      expect(plain(parseJson(input))).toEqual(wanted);
    }),
    { ...seeded, numRuns: 3000 },
  );
});

test('spacing, the order of keys and compression never matter', () =>
  fc.assert(
    fc.asyncProperty(fc.jsonValue(), async (value) => {
      const other = reply(
        gzipSync(
          JSON.stringify(
            rewritten(value, (items) => items),
            null,
            2,
          ),
        ),
        { 'content-encoding': 'gzip' },
      );
      expect(await differences(JSON.stringify(value), other)).toEqual([]);
    }),
    seeded,
  ));

test('two documents are equal just when their normal forms are, from either side and under each list rule', () =>
  fc.assert(
    fc.asyncProperty(smallJson, smallJson, async (a, other) => {
      for (const b of [
        other,
        rewritten(a, (items) => items.toReversed()),
        rewritten(a, (items) => items.map(() => items[0])),
      ]) {
        for (const [rule, list] of [['ordered'], ['unordered', sorted], [{ key: 'id' }, sorted]]) {
          const equal = async (x, y) => (await differences(text(x), `${text(y)} `, everywhere(rule))).length === 0;
          const haveSameNormalForm = text(a, list) === text(b, list);
          expect(await equal(a, b)).toBe(haveSameNormalForm);
          expect(await equal(b, a)).toBe(haveSameNormalForm);
        }
      }
    }),
    seeded,
  ));

test('a change to one value is reported at its path, and ignoring that path hides it', () =>
  fc.assert(
    fc.asyncProperty(fc.array(fc.oneof(fc.string({ unit: 'binary' }), fc.nat(3)), { maxLength: 5 }), async (path) => {
      const around = (leaf) =>
        JSON.stringify(
          path.reduceRight(
            (inner, step) => (typeof step === 'number' ? [...Array(step).fill(0), inner, 0] : { [step]: inner }),
            leaf,
          ),
        );
      const { differences: found } = await compareResponses(reply(around('a')), reply(around('b')));
      expect(found).toHaveLength(1);
      expect(await differences(around('a'), around('b'), { ignore: [found[0].path] })).toEqual([]);
    }),
    seeded,
  ));

test('integers of any size are equal only to themselves', () =>
  fc.assert(
    fc.asyncProperty(fc.bigInt(), fc.nat(30), async (n, zeros) => {
      expect(await differences(`${n}`, `${n}.${'0'.repeat(zeros + 1)}`)).toEqual([]);
      expect(await differences(`${n * 10n ** BigInt(zeros)}`, `${n}e${zeros}`)).toEqual([]);
      expect(await differences(`${n}`, `${n + 1n}`)).toHaveLength(1);
    }),
    seeded,
  ));

test.for([
  [
    '/health',
    ['/health', '/health/', '//health', '/%68ealth', '/a/../health', '/health;x=1'],
    ['/healthz', '/a/health'],
  ],
  ['/admin/**', ['/admin', '/admin/a/b'], ['/administer']],
  ['/users/*/export', ['/users/7/export'], ['/users/7/8/export', '/users/export']],
  ['*.png', ['/a.png', '/img/a.b.png'], ['/a.pngx', '/apng']],
  ['/**/a*a*a*a*b/**/a/**/b', [], [`/${'a'.repeat(8000)}${'/a'.repeat(4000)}`]],
])('the glob %s', ([glob, fitting, others]) => {
  const fits = compileGlob(glob);
  expect([...fitting, ...others].filter((path) => fits(segmentsOf(path)))).toEqual(fitting);
});
