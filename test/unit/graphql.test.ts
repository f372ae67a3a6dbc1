// How the gateway reads GraphQL requests and replies, without a socket.
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findGraphqlWrite } from '../../src/gateway/graphql/guard.js';
import { LruMap } from '../../src/gateway/graphql/lru-map.js';
import { servicePathOf } from '../../src/gateway/graphql/paths.js';
import { readRequest } from '../../src/gateway/graphql/read-request.js';
import { readErrors } from '../../src/gateway/graphql/reply-errors.js';
import { ReplyHead } from '../../src/gateway/http-client/reply-head.js';

const FORM = 'application/x-www-form-urlencoded';
const BOTH = 'mutation M { pay } query Q { cart }';
const HASH = { persistedQuery: { version: 1, sha256Hash: 'ab'.repeat(32) } };
const upload = (field: string, value: string): string =>
  `--b\r\nContent-Disposition: form-data; name="${field}"\r\n\r\n${value}\r\n--b\r\n{"query":"{ other }"}\r\n--b--`;

/** Makes the arguments of a request. A body that is not text or bytes is sent as JSON. */
function request({ body, search = '', type = 'application/json', encoding, isWhole = true, method }) {
  const bytes = body && Buffer.from(typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body));
  const target = `/p?${typeof search === 'string' ? search : new URLSearchParams(search)}`;
  return [method ?? (body ? 'POST' : 'GET'), target, bytes && { type, encoding, bytes, isWhole }];
}

test.each([
  ['a named query', { body: { query: 'query GetUser { user }', operationName: null } }, '/query/GetUser'],
  ['an anonymous one', { body: { query: '{ me: user __typename ... { cart } }' } }, '/query/cart+user'],
  ['a cycle of fragments', { body: { query: '{ ...A } fragment A on Query { a ...A }' } }, '/query/a'],
  ['the word mutation', { body: { query: '# mutation\n{ mutation(a: "mutation { x }") }' } }, '/query/mutation'],
  ['a variable called query', { body: { variables: { query: 'mutation { a }' }, query: '{ a }' } }, '/query/a'],
  ['a chosen query', { body: { query: BOTH, operationName: 'Q' }, search: 'operationName=Q&op=1' }, '/query/Q'],
  ['a GET', { search: { query: BOTH, operationName: 'Q' } }, '/query/Q'],
  ['a bare document', { body: '{ a }', type: 'application/graphql' }, '/query/a'],
  ['a form', { body: 'query=%7Ba%7D', type: FORM }, '/query/a'],
  ['gzip', { body: gzipSync('{"query":"{a}"}'), encoding: 'gzip' }, '/query/a'],
  ['a batch of queries', { body: [{ query: '{a}' }, { query: '{b}' }] }, '/batch'],
  ['a long name', { body: { query: `query ${'N'.repeat(200)} { a }` } }, `/query/${'N'.repeat(64)}`],
  ['a generated name', { body: { query: 'query User_8812345 { a }' } }, '/query/User_{id}'],
])('%s is safe', (_, given, suffix) => {
  const reading = readRequest(...request(given));
  expect([reading.suffix, reading.whyUnsafe]).toEqual([suffix, undefined]);
});

test.each([
  ['a mutation', { body: { query: 'mutation Pay { pay }' } }, '/mutation/Pay', 'mutation'],
  ['a chosen one', { body: { query: BOTH, operationName: 'M' } }, '/mutation/M', 'mutation'],
  ['one by GET', { search: { query: 'mutation { pay }' } }, '/mutation/pay', 'mutation'],
  ['one in a batch', { body: [{ query: '{a}' }, { query: 'mutation { b }' }] }, '/batch', 'mutation'],
  ['a subscription', { body: { query: 'subscription S { a }' } }, '/subscription/S', 'subscription'],
  ['no choice', { body: { query: BOTH } }, '', 'ambiguous'],
  ['a name used twice', { body: { query: 'query Q {a} mutation Q {b}', operationName: 'Q' } }, '', 'ambiguous'],
  ['a key twice', { body: '{"query":"{a}","qu\\u0065ry":"mutation{b}"}' }, '/query/a', 'ambiguous'],
  ['a key in two cases', { body: { query: '{a}', QUERY: 'mutation{b}' } }, '/query/a', 'ambiguous'],
  ['a misspelled choice', { body: { query: BOTH, operation_name: 'Q' } }, '/query/Q', 'ambiguous'],
  ['a query in both places', { body: { query: '{a}' }, search: { query: 'mutation{b}' } }, '/query/a', 'ambiguous'],
  ['two choices', { body: { query: BOTH, operationName: 'Q' }, search: 'operationName=M' }, '/query/Q', 'ambiguous'],
  ['a parameter twice', { search: 'query={a}&query=mutation{b}' }, '/query/a', 'ambiguous'],
  ['one after a semicolon', { search: 'query={a}&x=1;query=mutation{b}' }, '/query/a', 'ambiguous'],
  ['a GET with a body', { method: 'GET', body: { query: '{a}' } }, '/query/a', 'ambiguous'],
  ['a disputed comment', { body: { query: '{a} #\u2028 mutation {b}' } }, '/query/a', 'ambiguous'],
  [
    'an anonymous one among others',
    { body: { query: 'query Q {a} mutation {b}', operationName: 'Q' } },
    '',
    'unreadable',
  ],
  ["another text's hash", { body: { query: '{a}', extensions: HASH } }, '/query/a', 'ambiguous'],
  [
    'a text beside an id in extensions',
    { body: { query: '{a}', extensions: { operationId: 'pay' } } },
    '/query/a',
    'ambiguous',
  ],
  [
    "Rails' batch beside a text",
    { body: { query: '{a}', _json: [{ query: 'mutation{b}' }] } },
    '/query/a',
    'ambiguous',
  ],
  ['a text beside an id', { body: { query: '{a}', documentId: 'pay' } }, '/query/a', 'ambiguous'],
  ['an unknown hash', { body: { operationName: 'Pay', extensions: HASH } }, '/persisted/Pay', 'persisted'],
  ['an id and an odd name', { body: { documentId: '7', operationName: '<b>\n' } }, '/persisted', 'persisted'],
  ['JSON that is also a form', { body: '{"query":"{a}","b":"&query=x"}', type: FORM }, '/query/a', 'unreadable'],
  ['two types', { body: { query: '{a}' }, type: `application/json; a=b, ${FORM}` }, '/query/a', 'unreadable'],
  ['UTF-7', { body: { query: '{a}' }, type: 'application/json; charset=utf-7' }, '/query/a', 'unreadable'],
  ['invalid JSON', { body: `{"query":"{a}",'query':'mutation{b}'}` }, '/query/a', 'unreadable'],
  ['a long body', { body: '{"query":"{a}","variables":{"a":"aaa', isWhole: false }, '/query/a', 'unreadable'],
  [
    'an upload',
    { body: upload('operations', '{"query":"{a}"}'), type: 'multipart/form-data' },
    '/query/a',
    'unreadable',
  ],
  ['a gzip bomb', { body: gzipSync(Buffer.alloc(2 ** 20, ' ')), encoding: 'gzip' }, '', 'unreadable'],
  ['a syntax error', { body: { query: '{a' } }, '', 'unreadable'],
  ['too much depth', { body: { query: `${'{a'.repeat(101)}${'}'.repeat(101)}` } }, '', 'unreadable'],
  ['too many tokens', { body: { query: `{${'a '.repeat(15_000)}}` } }, '', 'unreadable'],
  ['too large a batch', { body: Array(51).fill({ query: '{a}' }) }, '/batch', 'unreadable'],
  ['an empty batch', { body: [] }, '', 'unreadable'],
])('%s is not safe', (_, given, suffix, why) => {
  const reading = readRequest(...request(given));
  expect([reading.suffix, reading.whyUnsafe]).toEqual([suffix, why]);
});

test.each([
  [{ body: { query: 'mutation { pay }' } }, 'mutation'],
  [{ body: '{"query":"{a}","query":"\\u006dutation { pay }"}' }, 'mutation'],
  [{ body: [{ query: '{a}' }, { query: '# pays\nmutation { pay }' }] }, 'mutation'],
  [{ body: { query: `mutation { ${'a '.repeat(200_000)} }` } }, 'mutation'],
  [{ body: gzipSync('{"query":"mutation{a}"}'), encoding: 'gzip' }, 'mutation'],
  [{ body: 'mutation { pay }', type: 'application/graphql' }, 'mutation'],
  [{ body: 'query=%6dutation%7Ba%7D', type: FORM }, 'mutation'],
  [{ body: upload('operations', '{"query":"mutation{a}"}'), type: 'multipart/form-data' }, 'mutation'],
  [{ body: upload('query', 'mutation{a}'), type: 'multipart/form-data' }, 'mutation'],
  [{ search: { query: 'subscription { a }' } }, 'subscription'],
  [{ body: { extensions: HASH } }, 'persisted'],
  [{ body: { documentId: 'sha256:ab' } }, 'persisted'],
  [{ body: { query: '{ subscription { plan } }' } }, undefined],
  [{ body: { query: '{"match":"mutation"}' } }, undefined],
  [{ body: { query: { match: 'mutation { a }' }, documentId: 7 } }, undefined],
  [{ body: { documentId: 7, title: 'mutation { a }' } }, undefined],
  [{ search: { query: 'mutation testing' } }, undefined],
  [{ body: 'not gzip', encoding: 'gzip' }, undefined],
])('at any other path, request %# is judged by its content', (given, why) => {
  const [, target, content] = request(given);
  expect(findGraphqlWrite(target, content)).toBe(why);
});

test('a path that ends in /graphql or is listed is a service, and its name has no id', () => {
  const paths = ['/graphql', '/v1/GraphQL/', '/t/8812/graphql', '/s/acme/api', '/', '/notgraphql', '/graphql/x'];
  expect(paths.map((path) => servicePathOf(path, ['/s/{shop}/api', '/']))).toEqual([
    ...['/graphql', '/v1/GraphQL', '/t/{n}/graphql', '/s/{shop}/api', ''],
    ...[undefined, undefined],
  ]);
});

test('a cache drops what was used least recently', () => {
  const cache = new LruMap<string>(4, ({ length }) => length);
  for (const key of ['a', 'b']) cache.set(key, key + key);
  cache.get('a');
  cache.set('c', 'c');
  expect(['a', 'b', 'c'].map((key) => cache.get(key))).toEqual(['aa', undefined, 'c']);
});

/** Returns what is found in a reply that arrives in chunks of `size` bytes. */
function findingIn(body: string | Buffer, headers: string[], size: number) {
  const reader = readErrors(new ReplyHead(200, 'OK', headers), (finding) => finding);
  const bytes = Buffer.from(body);
  for (let at = 0; at < bytes.length; at += size) reader.data(bytes.subarray(at, at + size));
  return reader.end(undefined);
}

const parts = (...results: string[]): string =>
  `${results.map((json) => `\r\n---\r\ncontent-type: application/json\r\n\r\n${json}`).join('')}\r\n-----\r\n`;

test.each([
  ['application/json', '{"data":{"errors":[1]},"errors" : [ ],"extensions":{"errors":[1]}}', 'none'],
  ['application/json', '{"data":null,"\\u0065rrors":[{}]}', 'errors'],
  ['application/json', '[{"errors":null},{"errors":[{"message":"no"}]}]', 'errors'],
  ['application/json', '{"errors":[{"message":"PersistedQueryNotFound"}]}', 'unknown-hash'],
  ['application/json', '[{"errors":[{}]},{"errors":[{"message":"PersistedQueryNotFound"}]}]', 'errors'],
  ['multipart/mixed; boundary="-"', parts('{"data":{}}', '{"incremental":[{"items":[{"errors":[1]}]}]}'), 'none'],
  ['multipart/mixed; boundary="-"', parts('{"data":{}}', '{"incremental":[{"data":{},"errors":[{}]}]}'), 'errors'],
  ['multipart/mixed; boundary="-"', parts('{}', '{"completed":[{"id":"0","errors":[{}]}]}'), 'errors'],
  ['text/event-stream', ': {"errors":[1]}\n\nevent: next\ndata: {"data":1}\n\n', 'none'],
  ['text/event-stream', ': "{\r\n\r\ndata: {"data":1,\r\ndata: "errors":[{}]}\r\n\r\nevent: complete\n\n', 'errors'],
])('a reply of %s, %j, has %s', (type, body, finding) => {
  for (const size of [1, 2, 7, 1000]) expect(findingIn(body, ['Content-Type', type], size)).toBe(finding);
});

test.each([
  ['gzip', gzipSync],
  ['deflate', deflateSync],
  ['deflate', deflateRawSync],
  ['br', brotliCompressSync],
])('errors are found in %s, and a corrupt reply ends', async (coding, compress) => {
  const headers = ['Content-Encoding', coding];
  const data = `"data":"${'x'.repeat(100_000)}"`;
  expect(await findingIn(compress(`{${data},"errors":[{}]}`), headers, 9)).toBe('errors');
  expect(await findingIn(compress(`{${data}}`), headers, 9)).toBe('none');
  expect(await findingIn('{"errors":[{}]} is not compressed', headers, 9)).toBe('none');
});

test('whatever the data holds and wherever the chunks end, only the errors beside it count', () => {
  const text = fc.string({ unit: fc.constantFrom('"', '\\', '{', '}', '[', ',', ':', 'é', '"errors":[1]') });
  const data = fc.object({ key: fc.oneof(fc.constant('errors'), text), values: [text, fc.integer()] });
  const holds = (value: object, hasErrors: boolean, size: number): boolean => {
    const json = JSON.stringify({ data: value, errors: hasErrors ? [value] : undefined, extensions: value });
    return findingIn(json, [], size) === (hasErrors ? 'errors' : 'none');
  };
  fc.assert(fc.property(data, fc.boolean(), fc.integer({ min: 1, max: 40 }), holds), { seed: 1, numRuns: 300 });
});
