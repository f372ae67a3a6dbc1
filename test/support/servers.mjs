// HTTP servers and clients that stand in for a service, its users and its webhooks.
import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { connect, createServer as createTcpServer } from 'node:net';
import { Pool, request } from 'undici';
import { until } from './helpers.mjs';

const MAX_LOAD_MS = 6 * 60_000;

/** Serves `handler` on loopback until the test ends. */
export async function serve({ onTestFinished }, handler, port = 0) {
  const server = createServer({ keepAliveTimeout: 60_000 }, handler);
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const close = () => server.close().closeAllConnections();
  onTestFinished(close);
  return { url: `http://127.0.0.1:${server.address().port}`, close };
}

/**
 * Starts one version of a service, which counts the requests that it serves. A test may change its fields while it
 * runs. A request for /held stays open until `releaseHeld` is called, and `statusOf(request)` may override the status.
 */
export async function backend(context, name, { port, ...behaviour } = {}) {
  const self = { served: 0, failEvery: 0, delayMs: 60, hangEvery: 0, held: [], ...behaviour };
  const handler = (request, response) => {
    const nth = ++self.served;
    const status = () => self.statusOf?.(request) ?? (nth % self.failEvery === 0 ? 500 : 200);
    const reply = () => response.writeHead(status()).end(name);
    if (request.url === '/held') self.held.push(reply);
    else if (nth % self.hangEvery !== 0) setTimeout(reply, self.delayMs);
  };
  self.releaseHeld = () => self.held.splice(0).map((reply) => reply());
  return Object.assign(self, await serve(context, handler, port));
}

/** Sends steady traffic. `errors` counts the 500s, and `dropped` lists each request that no backend answered. */
export function sendTraffic({ onTestFinished }, url, perSecond = 300, path = '/') {
  const pool = new Pool(url);
  const self = { sent: 0, errors: 0, dropped: [] };
  const open = new Set();
  async function sendRequest() {
    self.sent++;
    try {
      const { statusCode, body } = await pool.request({ method: 'GET', path });
      await body.text();
      if (statusCode === 500) self.errors++;
      else if (statusCode !== 200) self.dropped.push(statusCode);
    } catch (error) {
      self.dropped.push(error.code);
    }
  }
  let due = 0;
  const timer = setInterval(() => {
    for (due += perSecond / 40; due >= 1; due--) {
      const done = sendRequest().finally(() => open.delete(done));
      open.add(done);
    }
  }, 25);
  const limit = setTimeout(() => clearInterval(timer), MAX_LOAD_MS);
  self.stop = async () => {
    clearInterval(timer);
    await Promise.all(open);
    return self;
  };
  onTestFinished(() => {
    clearInterval(timer);
    clearTimeout(limit);
    return pool.destroy();
  });
  return self;
}

/** Sends one request and reads the whole reply. An object as the body is sent as JSON. */
export async function call(url, { body, ...options } = {}) {
  const reply = await request(url, { ...options, body: typeof body === 'object' ? JSON.stringify(body) : body });
  const text = await reply.body.text();
  const isJson = reply.headers['content-type']?.includes('json') && text;
  return { status: reply.statusCode, headers: reply.headers, text, json: isJson ? JSON.parse(text) : undefined };
}

/** Sends a GET whose path is not normalised first, as `call` would do. */
export async function callPath(url, path) {
  const [response] = await once(get(url, { path, agent: false }), 'response');
  return { status: response.statusCode, text: (await response.toArray()).join('') };
}

/** Sends `count` requests, and returns how many each backend answered, by its name. */
export async function whoServes(url, count = 100) {
  const counts = {};
  for (let left = count; left > 0; left -= 50) {
    const replies = await Promise.all(Array.from({ length: Math.min(50, left) }, () => call(url)));
    for (const { text } of replies) counts[text] = (counts[text] ?? 0) + 1;
  }
  return counts;
}

/** Starts a proxy between a worker and a real admin API. `hook(message, pass)` may delay or change each call. */
export async function startAdminProxy(context, target) {
  const self = { hook: (message, pass) => pass(message) };
  const pass = ({ method, path, body, authorization, cursor }) =>
    call(target + path, { method, body, headers: { authorization, 'x-slipway-cursor': cursor } });
  const server = await serve(context, async (incoming, response) => {
    try {
      const text = Buffer.concat(await incoming.toArray()).toString();
      const { method, url: path, headers } = incoming;
      const message = {
        method,
        path,
        body: text ? JSON.parse(text) : undefined,
        authorization: headers.authorization,
        cursor: headers['x-slipway-cursor'],
      };
      const { status, json } = await self.hook(message, pass);
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(json));
    } catch {
      response.destroy();
    }
  });
  return Object.assign(self, server);
}

/** Returns a promise, `opened`, which resolves when the test calls `open`. */
export function latch() {
  let open;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

/** Starts a server that records its calls, as for a webhook. `answer(call)` returns `[status, body]`, or 'hang'. */
export async function receiver(context, answer = () => [200]) {
  const self = { calls: [], answer };
  const server = await serve(context, async (incoming, response) => {
    const text = Buffer.concat(await incoming.toArray()).toString();
    const { url: path, headers } = incoming;
    const received = {
      path,
      headers,
      text,
      json: headers['content-type']?.includes('json') ? JSON.parse(text) : undefined,
    };
    self.calls.push(received);
    const reply = await self.answer(received);
    if (reply !== 'hang')
      response.writeHead(reply[0]).end(typeof reply[1] === 'object' ? JSON.stringify(reply[1]) : reply[1]);
  });
  return Object.assign(self, server);
}

/** Opens a TCP socket and writes `text`, for requests that a client library would refuse to send. */
export function open(url, text) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1');
  socket.write(text, 'latin1');
  return socket;
}
/** Sends `text` over TCP, and returns all that arrives before the connection closes. */
export const rawRequest = async (url, text) => Buffer.concat(await open(url, text).toArray()).toString('latin1');

/**
 * Starts an upstream that records each request in `seen`. `answer(seen, response)` returns `{ status, headers, body }`,
 * or nothing if it writes the response itself.
 */
export async function origin(context, answer = () => ({}), port = 0) {
  const self = { seen: [], answer };
  async function handle(request, response) {
    const { method, url, headers } = request;
    const body = await request.toArray().then(Buffer.concat, () => undefined);
    if (!body) return;
    const seen = { method, url, headers, body: body.toString(), nth: self.seen.length + 1 };
    self.seen.push(seen);
    const reply = await self.answer(seen, response);
    if (reply) response.writeHead(reply.status ?? 200, reply.headers).end(reply.body ?? `${seen.nth}`);
  }
  self.start = async () => Object.assign(self, await serve(context, handle, self.url ? new URL(self.url).port : port));
  return self.start();
}

/**
 * Starts a TCP upstream, for replies that a server library would refuse to send. It calls `answer(socket, head, nth)`
 * for each request head.
 */
export async function rawOrigin({ onTestFinished }, answer) {
  const self = { heads: [], sockets: [] };
  const server = createTcpServer((socket) => {
    let text = '';
    self.sockets.push(socket.on('error', () => undefined));
    socket.setEncoding('latin1').on('data', (more) => {
      const parts = (text + more).split('\r\n\r\n');
      text = parts.pop();
      for (const head of parts) answer(socket, head, self.heads.push(head));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of self.sockets) socket.destroy();
  });
  return Object.assign(self, { url: `http://127.0.0.1:${server.address().port}` });
}

/** Opens a TCP connection and writes `first`. `text` holds what has arrived, and `waitFor(pattern)` waits for a match. */
export function rawConnection({ onTestFinished }, url, first = '') {
  const socket = open(url, first).on('error', () => undefined);
  const self = { socket, text: '', closed: new Promise((resolve) => socket.once('close', resolve)) };
  socket.setEncoding('latin1').on('data', (more) => {
    self.text += more;
  });
  self.waitFor = (pattern) =>
    until(
      () => `${pattern} arrives; there is: ${self.text.slice(0, 2000)}`,
      () => pattern.test(self.text),
      { every: 5, timeout: 30_000 },
    );
  onTestFinished(() => void socket.destroy());
  return self;
}
