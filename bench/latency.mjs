// Measures the time of a request through each proxy, at a fixed rate that leaves all of them time to spare.
import { h2load } from './h2load.mjs';
import { envoy, http2Upstreams, nginx, slipway, upstreams } from './proxies.mjs';
import { pin, scoped } from './tools.mjs';

const PER_SECOND = 2000;
const ROUNDS = 3;
const ROUND_SECONDS = 4;
const MAX_RATIO = 3;

export const title = `latency in ms at ${PER_SECOND} requests a second, with the proxy on one core`;

async function measure(context, grpc, upstream, proxies) {
  const turns = Object.entries(proxies).map(([name, proxy]) => ({ name, proxy, times: [] }));
  pin(upstream.pid, 1);
  for (const { proxy } of turns) {
    if (proxy.pid) pin(proxy.pid, 0);
    await h2load(context, proxy.url, { grpc, seconds: 3 });
  }
  for (let i = 0; i < ROUNDS; i++)
    for (const { proxy, times } of turns)
      times.push((await h2load(context, proxy.url, { grpc, seconds: ROUND_SECONDS, perSecond: PER_SECOND })).times);
  return turns.map(({ name, times }) => {
    const sorted = times.flat().sort((a, b) => a - b);
    const at = (share) => Number(sorted[Math.floor(share * sorted.length)].toFixed(2));
    return [`${grpc ? 'gRPC' : 'HTTP/1.1'}, ${name}`, { requests: sorted.length, p50: at(0.5), p99: at(0.99) }];
  });
}

export async function run() {
  const http1 = await scoped(async (context) => {
    const upstream = await upstreams(context);
    return measure(context, false, upstream, {
      'no proxy': upstream.stable,
      Slipway: await slipway(context, upstream, { weight: 25 }),
      Envoy: await envoy(context, upstream),
      nginx: await nginx(context, upstream),
    });
  });
  const grpc = await scoped(async (context) => {
    const upstream = await http2Upstreams(context);
    return measure(context, true, upstream, {
      'no proxy': { url: upstream.stable.url },
      Slipway: await slipway(context, upstream, { weight: 25, protocol: 'http2' }),
      Envoy: await envoy(context, upstream, { http2: true }),
    });
  });
  const rows = Object.fromEntries([...http1, ...grpc]);
  return {
    rows,
    target: `a p99 of at most ${MAX_RATIO} times Envoy's`,
    met: ['HTTP/1.1', 'gRPC'].every((kind) => rows[`${kind}, Slipway`].p99 <= MAX_RATIO * rows[`${kind}, Envoy`].p99),
  };
}
