import { expect, test } from 'vitest';
import { IdleLimit } from '../../src/gateway/http-client/idle-limit.js';
import { ReplyReader } from '../../src/gateway/http-client/reply-reader.js';
import { seeded } from '../support/helpers.mjs';

/** Reads `text` in pieces, each from a buffer that is longer than what it holds and is then overwritten. */
function read(text, pieceSize = () => Infinity, isHeadRequest = false) {
  const got = { interim: [], body: '', used: 0 };
  const chunks = [];
  const reader = new ReplyReader(
    {
      onInterim: ({ status }) => got.interim.push(status),
      onHead: ({ status, reason, rawHeaders, length }) => Object.assign(got, { status, reason, rawHeaders, length }),
      onData: (chunk) => chunks.push(chunk),
    },
    isHeadRequest,
  );
  const buffer = Buffer.alloc(text.length + 8);
  for (let at = 0; at < text.length && !reader.done; ) {
    const length = buffer.fill('\r\n').write(text.slice(at, at + pieceSize()), 'latin1');
    got.used += reader.read(buffer, length);
    at += length;
  }
  const { done, keepAliveMs, trailers, endsWithClose } = reader;
  return { ...got, body: Buffer.concat(chunks).toString('latin1'), done, keepAliveMs, trailers, endsWithClose };
}
const reply = (head, body = '') => `HTTP/1.1 200 OK\r\n${head}\r\n\r\n${body}`;
const CHUNKED = 'Transfer-Encoding: chunked';

test('a reply reads the same however it is cut up, and no byte of the next is taken', () => {
  const random = seeded(9);
  const below = (n) => Math.floor(random() * n);
  const bytes = (n) => Array.from({ length: n }, () => '\r\n0aF;\xff\0 :'[below(10)]).join('');
  for (let i = 0; i < 1500; i++) {
    const parts = Array.from({ length: below(5) }, () => bytes(1 + below(40)));
    const body = parts.join('');
    const isChunked = random() < 0.6;
    const interim = Array(below(3)).fill(103);
    const trailers = isChunked && random() < 0.4 ? ['X-Sum', 'caf\xe9'] : undefined;
    const chunks = parts.map((part) => `${part.length.toString(16)}${random() < 0.2 ? ';a=b' : ''}\r\n${part}\r\n`);
    const text =
      interim.map(() => 'HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n').join('') +
      reply(
        `x-A: \t1 \r\nX-a:\r\n${isChunked ? CHUNKED : `Content-Length: ${body.length}`}`,
        isChunked ? `${chunks.join('')}0\r\n${trailers ? `${trailers.join(': ')}\r\n` : ''}\r\n` : body,
      );
    const maxPieceSize = [1, 3, 20, 500][i % 4];
    const got = read(`${text}HTTP/1.1 500 `, () => 1 + below(maxPieceSize));
    expect(got, text).toMatchObject({ status: 200, rawHeaders: ['x-A', '1', 'X-a', ''], body, interim, trailers });
    expect(got, text).toMatchObject({ done: true, used: text.length });
  }
});

test.for([
  ['both framings', reply(`Content-Length: 1\r\n${CHUNKED}`), 'both Content-Length and'],
  ['two lengths', reply('Content-Length: 1\r\nContent-Length: 2'), 'unclear'],
  ['a signed length', reply('Content-Length: +1'), 'unclear'],
  ['a list of lengths', reply('Content-Length: 1, 1'), 'unclear'],
  ['a space before a colon', reply('Content-Length : 1'), 'not valid'],
  ['a folded line', reply('A: b\r\n c'), 'not valid'],
  ['a bare line feed', reply('A: b\nContent-Length: 1'), 'not valid'],
  ['a bare carriage return', reply('A: b\rContent-Length: 1'), 'not valid'],
  ['a zero byte', reply('A: \0'), 'not valid'],
  ['another protocol', 'SSH-2.0-OpenSSH', 'not valid'],
  ['a status of two digits', 'HTTP/1.1 20 OK\r\n\r\n', 'not valid'],
  ['a compressed transfer', reply('Transfer-Encoding: gzip, chunked'), 'not offered'],
  ['a chunk that runs over', reply(CHUNKED, '1\r\nab\r\n'), 'chunks'],
  ['a size with a prefix', reply(CHUNKED, '0x1\r\na\r\n'), 'chunks'],
  ['a size that overflows', reply(CHUNKED, `${'f'.repeat(17)}\r\n`), 'chunks'],
  ['a size with a bare line feed', reply(CHUNKED, '1\na\r\n'), 'chunks'],
  ['a trailer with no name', reply(CHUNKED, '0\r\n: a\r\n\r\n'), 'trailers'],
  ['an endless head', `HTTP/1.1 200 OK\r\nA: ${'a'.repeat(70_000)}`, '64 KiB'],
  ['an endless chunk line', reply(CHUNKED, `1;${'a'.repeat(70_000)}`), '64 KiB'],
  ['endless interim replies', 'HTTP/1.1 102 Processing\r\n\r\n'.repeat(17), 'interim'],
])('a reply with %s is refused', ([, text, why]) => {
  for (const size of [Infinity, text.length > 1000 ? 999 : 1]) expect(() => read(text, () => size)).toThrow(why);
});

test('what has no body is over at its head, whatever length it states', () => {
  expect(read('HTTP/1.1 304 \r\nContent-Length: 9\r\n\r\n')).toMatchObject({
    done: true,
    length: 9,
    keepAliveMs: Infinity,
  });
  expect(read(reply(CHUNKED), undefined, true)).toMatchObject({ done: true, keepAliveMs: Infinity });
  expect(read('HTTP/1.1 204\r\nContent-Length: 2\r\n\r\n')).toMatchObject({ done: true, keepAliveMs: 0 });
});

test.for([
  [reply('Content-Length: 0\r\nKeep-Alive: timeout=5, max=9'), 5000],
  [reply('Content-Length: 0\r\nConnection: X-A, Close'), 0],
  ['HTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n', 0],
  ['HTTP/1.0 200 OK\r\nContent-Length: 0\r\nConnection: Keep-Alive\r\n\r\n', Infinity],
  [reply('A: b', 'up to the close'), 0],
])('after %j a connection may idle for %d ms', ([text, keepAliveMs]) =>
  expect(read(text).keepAliveMs).toBe(keepAliveMs),
);

test('an upstream that keeps closing idle connections is learned from, and one restart is not', () => {
  const limit = new IdleLimit();
  expect(limit.at(0, Infinity)).toBe(4000);
  expect(limit.at(0, 5000)).toBe(4000);
  expect(limit.at(0, 1000)).toBe(500);
  for (const idleMs of [3, 90, 40]) limit.noteClose(idleMs, 1000);
  expect(limit.at(1001, Infinity)).toBe(4000);
  limit.noteClose(100, 2000);
  expect(limit.at(2001, Infinity)).toBe(50);
  expect(limit.at(40_000, Infinity)).toBe(4000);
});
