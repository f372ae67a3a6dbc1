// An HTTP/2 upstream and an HTTP/2 client, for tests that look at single streams.
import { once } from 'node:events';
import { connect, createSecureServer, createServer } from 'node:http2';
import { addAbortSignal } from 'node:stream';

/** Starts an upstream that calls `answer(stream, headers, nth)`, and records its `sessions` and each stream in `seen`. */
export async function http2Origin({ onTestFinished }, answer = (stream) => respond(stream, 'ok'), options = {}) {
  const self = { seen: [], sessions: [], answer };
  const server = options.cert ? createSecureServer(options) : createServer(options);
  server.on('session', (session) => self.sessions.push(session));
  server.on('stream', (stream, headers, _, rawHeaders) => {
    stream.on('error', () => undefined);
    self.answer(stream, headers, self.seen.push({ stream, headers, rawHeaders }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  self.close = () => {
    server.close();
    for (const session of self.sessions) session.destroy();
  };
  onTestFinished(self.close);
  return Object.assign(self, { url: `${options.cert ? 'https' : 'http'}://127.0.0.1:${server.address().port}` });
}

export function respond(stream, body, headers = {}) {
  stream.respond({ ':status': 200, ...headers });
  stream.end(body);
}

/** Resets a stream with CANCEL, without ending it first as Node's `close` does. */
export const cancel = (stream) => addAbortSignal(AbortSignal.abort(), stream);

/**
 * Opens one connection. `open` starts a stream, whose `done` resolves to all that came back once it has closed, and
 * `call` sends a whole request.
 */
export function http2Client({ onTestFinished }, url, options) {
  const session = connect(url, options).on('error', () => undefined);
  onTestFinished(() => session.destroy());
  function open(headers = {}, streamOptions = { endStream: false }) {
    const stream = session.request(headers, streamOptions).on('error', () => undefined);
    const reply = { chunks: [], interim: [] };
    stream.on('headers', (interim) => reply.interim.push(interim));
    stream.on('response', (received, flags, rawHeaders) =>
      Object.assign(reply, {
        status: received[':status'],
        headers: received,
        rawHeaders,
        endedByHead: flags % 2 === 1,
      }),
    );
    stream.on('trailers', (trailers) => Object.assign(reply, { trailers }));
    stream.on('data', (chunk) => reply.chunks.push(chunk));
    const done = new Promise((resolve) => stream.on('close', resolve)).then(() => ({
      ...reply,
      text: Buffer.concat(reply.chunks).toString('latin1'),
      rstCode: stream.rstCode,
    }));
    return Object.assign(stream, { reply, done });
  }
  function call(headers, body) {
    const stream = open(
      { ':method': body === undefined ? 'GET' : 'POST', ...headers },
      { endStream: body === undefined },
    );
    if (body !== undefined) stream.end(body);
    return stream.done;
  }
  return { session, open, call };
}
