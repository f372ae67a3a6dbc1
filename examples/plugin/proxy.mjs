// A small weighted proxy that stands in for one of your own. It knows nothing of Slipway, and keeps its state in memory.
// Usage: node proxy.mjs PORT ADMIN_PORT FIRST_BACKEND_URL SECOND_BACKEND_URL
//
// Its admin API:
//   GET /route    { revision, backends, weights, record }
//   PUT /route    takes { revision, weights, record }, and answers 409 unless the revision is the current one
//   GET /health   { up }: whether each backend accepts connections
//   GET /counts   the errors and the latency histogram of each backend since the proxy started
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { json } from 'node:stream/consumers';

const [port, adminPort, ...backends] = process.argv.slice(2);

/** The upper bounds of the latency buckets, in milliseconds. */
const le = Array.from({ length: 32 }, (_, i) => Number((2 ** (i / 2)).toPrecision(3)));
const served = backends.map(() => ({ errors: 0, counts: Array(le.length + 1).fill(0) }));
const startedAt = Date.now();
let route = { revision: 0, weights: [100, 0] };

function forward(incoming, response) {
  const [first, second] = route.weights;
  const slot = Math.random() * (first + second) < first ? 0 : 1;
  const began = performance.now();
  response.on('close', () => {
    const ms = performance.now() - began;
    served[slot].counts[le.filter((bound) => bound < ms).length]++;
    if (response.statusCode >= 500) served[slot].errors++;
  });
  const { method, url: path, headers } = incoming;
  const outgoing = request(backends[slot], { method, path, headers }, (reply) => {
    // These two describe the backend's connection. A client that took them for its own would idle past the proxy's limit.
    const { connection: _, 'keep-alive': __, ...passedOn } = reply.headers;
    pipeline(reply, response.writeHead(reply.statusCode, passedOn), () => undefined);
  });
  outgoing.on('error', () => (response.headersSent ? response.destroy() : response.writeHead(502).end()));
  incoming.pipe(outgoing);
}

async function isUp(backend) {
  const { hostname, port: backendPort } = new URL(backend);
  const socket = connect(backendPort || 80, hostname);
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(1000) });
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}

/** Returns the status and the body of the answer to a call of the admin API. */
async function administer(incoming) {
  const call = `${incoming.method} ${incoming.url}`;
  if (call === 'GET /route') return [200, { ...route, backends }];
  if (call === 'GET /health') return [200, { up: await Promise.all(backends.map(isUp)) }];
  if (call === 'GET /counts') return [200, { startedAt, at: Date.now(), le, served }];
  if (call !== 'PUT /route') return [404, {}];
  const { revision, weights, record } = await json(incoming);
  if (revision !== route.revision) return [409, {}];
  route = { revision: revision + 1, weights, record };
  return [200, route];
}

const admin = createServer(async (incoming, response) => {
  const [status, body] = await administer(incoming).catch(() => [400, {}]);
  response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
});
await once(admin.listen(Number(adminPort), '127.0.0.1'), 'listening');
await once(createServer({ keepAliveTimeout: 75_000 }, forward).listen(Number(port), '127.0.0.1'), 'listening');
console.error(`The proxy is ready on port ${port}, with its admin API on port ${adminPort}.`);
