// Compares the gateway's throughput of unary gRPC calls for each CPU-second with Envoy's.
import { h2load } from './h2load.mjs';
import { envoy, http2Upstreams, slipway } from './proxies.mjs';
import { cpuSeconds, median, pin, scoped } from './tools.mjs';

export const title =
  'unary gRPC calls per CPU-second on one core, with 1 KB replies, 8 at once on each of 8 connections';

const ROUNDS = 7;
const ROUND_SECONDS = 3;
const WARM_SECONDS = 5;
const TARGET = 0.4;

async function round(context, { url, pid }, upstream, seconds) {
  const cpu = cpuSeconds(pid);
  const before = await upstream.served();
  const { requests } = await h2load(context, url, { grpc: true, seconds });
  const rate = requests / (cpuSeconds(pid) - cpu);
  // A proxy's own refusal has the status 200 too, so only the upstream's count shows that the calls were served.
  if ((await upstream.served()) - before < requests) throw new Error(`${url} answered calls that it did not pass on`);
  return rate;
}

export const run = () =>
  scoped(async (context) => {
    const upstream = await http2Upstreams(context);
    const proxies = {
      Slipway: await slipway(context, upstream, { weight: 25, protocol: 'http2' }),
      Envoy: await envoy(context, upstream, { http2: true }),
    };
    const turns = Object.entries(proxies).map(([name, proxy]) => ({ name, proxy, rates: [] }));
    pin(upstream.pid, 1);
    for (const { proxy } of turns) {
      pin(proxy.pid, 0);
      await round(context, proxy, upstream, WARM_SECONDS);
    }
    for (let i = 0; i < ROUNDS; i++)
      for (const { proxy, rates } of turns) rates.push(await round(context, proxy, upstream, ROUND_SECONDS));

    const [ours, theirs] = turns.map(({ rates }) => median(rates));
    const named = await proxies.Slipway.metric('slipway_endpoint_requests_total', '/bench.Items/Get', 'code="200"');
    const namedShare = named / (await proxies.Slipway.metric('slipway_requests_total'));
    console.log(`Slipway counted ${(100 * namedShare).toFixed(2)}% of its calls as successes of the method.`);
    const row = (rates) => ({
      median: Math.round(median(rates)),
      least: Math.round(Math.min(...rates)),
      most: Math.round(Math.max(...rates)),
      'to Envoy': Number((median(rates) / theirs).toFixed(2)),
    });
    return {
      rows: Object.fromEntries(turns.map(({ name, rates }) => [name, row(rates)])),
      target: `${TARGET} times Envoy`,
      met: ours / theirs >= TARGET && namedShare >= 0.99,
    };
  });
