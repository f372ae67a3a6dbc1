// Measures the memory that each proxy needs for many open connections, and for many open gRPC streams.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { socketBudget } from '#slipway/src/gateway/socket-budget.js';
import { GRPC_REQUEST } from './h2load.mjs';
import { envoy, http2Upstreams, nginx, slipway, upstreams } from './proxies.mjs';
import { residentMb, scoped } from './tools.mjs';

const OPEN = 10_000;
const AT_ONCE = 100;
const MAX_MB = 400;

export const title = `resident memory with ${OPEN} idle connections that have each made a request, and with ${OPEN} open streams`;

async function openConnections({ onTestFinished }, url) {
  const sockets = [];
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
  });
  async function openOne() {
    const socket = connect(Number(new URL(url).port), '127.0.0.1');
    sockets.push(socket);
    socket.write('GET /items/7 HTTP/1.1\r\nHost: a\r\n\r\n');
    const [reply] = await once(socket, 'data');
    if (!reply.toString().startsWith('HTTP/1.1 200')) throw new Error(`${url} answered ${reply}`);
  }
  while (sockets.length < OPEN) await Promise.all(Array.from({ length: AT_ONCE }, openOne));
  return () => sockets.filter((socket) => socket.readyState === 'open').length;
}

async function openStreams({ onTestFinished }, url) {
  const headers = { ':method': 'POST', ':path': '/bench.Items/Watch', 'content-type': 'application/grpc' };
  const streams = [];
  while (streams.length < OPEN) {
    const session = connectHttp2(url).on('error', () => undefined);
    onTestFinished(() => session.destroy());
    const batch = Array.from({ length: AT_ONCE }, () => session.request(headers).on('error', () => undefined));
    await Promise.all(batch.map((stream) => once(stream.end(GRPC_REQUEST), 'data')));
    streams.push(...batch);
  }
  return () => streams.filter((stream) => !stream.closed).length;
}

/** Adds up a process and its children. */
function familyMb(pid) {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
  return [pid, ...children].reduce((total, one) => total + residentMb(one), 0);
}

const measure = (startUpstream, startProxy, openAll) =>
  scoped(async (context) => {
    const { url, pid } = await startProxy(context, await startUpstream(context));
    const before = familyMb(pid);
    const countOpen = await openAll(context, url);
    const after = familyMb(pid);
    return {
      open: countOpen(),
      'MB before': Math.round(before),
      'MB after': Math.round(after),
      'KB for each': Number((((after - before) * 1024) / OPEN).toFixed(1)),
    };
  });

export async function run() {
  const ours = (route) => (context, upstream) => slipway(context, upstream, { weight: 25, ...route });
  // One process gives clients under half of its limit of open files.
  const workers = Math.ceil(OPEN / socketBudget.maxClients);
  console.log(`This machine's limit of open files needs workers: ${workers} for the connections.`);
  const envoyForGrpc = (context, upstream) => envoy(context, upstream, { http2: true });
  const rows = {
    'connections, Slipway': await measure(upstreams, ours({ workers }), openConnections),
    'connections, Envoy': await measure(upstreams, envoy, openConnections),
    'connections, nginx': await measure(upstreams, nginx, openConnections),
    'streams, Slipway': await measure(http2Upstreams, ours({ protocol: 'http2' }), openStreams),
    'streams, Envoy': await measure(http2Upstreams, envoyForGrpc, openStreams),
  };
  const isMet = (row) => row.open === OPEN && row['MB after'] < MAX_MB;
  return {
    rows,
    target: `all stay open, in under ${MAX_MB} MB`,
    met: isMet(rows['connections, Slipway']) && isMet(rows['streams, Slipway']),
  };
}
