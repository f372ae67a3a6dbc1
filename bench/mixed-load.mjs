// Sends every kind of request that takes a different path through the gateway, with URLs and users that keep changing.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'undici';
import { open } from '../test/support/servers.mjs';

const CLIENTS = 32;
const PAUSE_MS = 10;
const UPLOAD = Buffer.alloc(200_000, 'u');

export async function mixedUpstream({ onTestFinished }) {
  const server = createServer((request, response) => {
    const [, kind, id] = request.url.split('/');
    if (kind === 'echo') request.pipe(response);
    else if (kind === 'events') response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n');
    else if (kind === 'cut') response.write('half', () => response.destroy());
    else if (kind !== 'hang') {
      response.writeHead(kind === 'error' ? 503 : 200, { 'content-type': 'application/json' });
      response.end(JSON.stringify({ id, at: kind === 'noisy' ? Math.random() : 0, text: 'x'.repeat(2000) }));
    }
  });
  server.on('upgrade', (_, socket) => {
    socket.on('error', () => undefined).write('HTTP/1.1 101 X\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n');
    socket.pipe(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}` };
}

/** Sends load for `ms`. Returns the number of requests of each kind, and the number of wrong replies. */
export async function mixedLoad(url, ms) {
  const pool = new Pool(url);
  const ask = async (path, id, options) => {
    const { statusCode, body } = await pool.request({
      method: 'GET',
      path: `/${path}/${id}`,
      headers: { 'x-user': `${id}` },
      ...options,
    });
    return { statusCode, text: await body.text() };
  };
  const reads = (path) => async (id) => JSON.parse((await ask(path, id)).text).id === `${id}`;
  const disconnects =
    (path, expected, more = '') =>
    async () => {
      const socket = open(url, `GET /${path} HTTP/1.1\r\nHost: a\r\nX-User: ${Math.random()}\r\n${more}\r\n`);
      const first = await (expected ? once(socket, 'data') : sleep(20, ['']));
      socket.destroy();
      return String(first[0]).includes(expected);
    };
  const kinds = [
    [30, 'plain', reads('plain')],
    [10, 'noisy', reads('noisy')],
    [20, 'cached', (id) => reads('cached')(id % 100)],
    [20, 'never asked again', reads('cached')],
    [5, 'on a passing route', reads('passing')],
    [4, 'upload', async (id) => (await ask('echo', id, { method: 'PUT', body: UPLOAD })).text.length === UPLOAD.length],
    [3, 'error', async (id) => (await ask('error', id)).statusCode === 503],
    [
      2,
      'cut',
      (id) =>
        ask('cut', id).then(
          () => false,
          () => true,
        ),
    ],
    [2, 'events', disconnects('events', '200 OK')],
    [2, 'WebSocket', disconnects('socket', '101', 'Connection: Upgrade\r\nUpgrade: websocket\r\n')],
    [2, 'abandoned', disconnects('hang', '')],
  ].flatMap(([share, ...kind]) => Array(share).fill(kind));

  const result = { done: {}, wrong: 0 };
  const deadline = Date.now() + ms;
  async function client() {
    for (; Date.now() < deadline; await sleep(PAUSE_MS)) {
      const [name, make] = kinds[Math.floor(Math.random() * kinds.length)];
      const isRight = await make(Math.floor(Math.random() * 1e9)).catch(() => false);
      result.done[name] = (result.done[name] ?? 0) + 1;
      if (!isRight && ++result.wrong <= 5) console.error(`A wrong reply: ${name}`);
    }
  }
  await Promise.all(Array.from({ length: CLIENTS }, client));
  await pool.destroy();
  return result;
}
