// Measures the gateway's peak memory while it streams large bodies, and its growth under mixed load.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { gateway, inFrontOf, split } from '../test/support/gateways.mjs';
import { call, serve } from '../test/support/servers.mjs';
import { mixedLoad, mixedUpstream } from './mixed-load.mjs';
import { fastify } from './proxies.mjs';
import { median, PROBED, residentMb, retainedMb, scoped } from './tools.mjs';

export const title = 'resident memory with 2 GiB streaming each way, and over ten minutes of mixed load';

const BODY_BYTES = 2 ** 31;
const MINUTES = 10;
const WARM_MINUTES = 2;
const policy = { breaker: {}, retry: { wait: '5ms' }, bulkhead: { limit: 500 }, timeLimit: '5s' };

/**
 * Streams a body through a proxy and back, and returns the proxy's peak memory in MB. The upstream echoes, so both
 * directions are busy at once, and the client is the slowest of the three.
 */
async function echoThrough({ url, pid }) {
  const sent = createHash('sha1');
  const received = createHash('sha1');
  function* chunks() {
    for (let at = 0; at < BODY_BYTES; at += 2 ** 16) {
      const chunk = Buffer.alloc(2 ** 16, `${at} `);
      sent.update(chunk);
      yield chunk;
    }
  }
  const upload = request(url, { method: 'PUT', headers: { 'content-type': 'application/octet-stream' } });
  const reading = once(upload, 'response').then(async ([reply]) => {
    for await (const chunk of reply) received.update(chunk);
  });
  await Promise.all([pipeline(chunks, upload), reading]);
  if (sent.digest('hex') !== received.digest('hex')) throw new Error(`${url} changed the body`);
  return residentMb(pid, 'VmHWM');
}

const peakWhileStreaming = (start) =>
  scoped(async (context) => echoThrough(await start(context, await serve(context, (from, to) => from.pipe(to)))));

const slipwayWith = (route) => async (context, upstream) => {
  const gw = await inFrontOf(context, upstream, route, {}, { ownProcess: true });
  return { url: gw.url, pid: gw.daemon.proc.pid };
};

const mixed = () =>
  scoped(async (context) => {
    const stable = await mixedUpstream(context);
    const candidate = await mixedUpstream(context);
    const shadow = await mixedUpstream(context);
    const rateLimit = { limit: 100, key: { header: 'x-user' } };
    const cache = { strategy: 'stale-while-revalidate', ttl: '2s' };
    const configOf = (nth) => ({
      cache: { maxSize: '16MiB' },
      routes: [
        {
          name: 'cached',
          match: { pathPrefix: '/cached' },
          upstream: stable.url,
          cache,
          policy: { fallback: { cache: true } },
        },
        { name: 'rest', upstream: stable.url, policy: { ...policy, rateLimit }, mirror: { upstream: shadow.url } },
        { name: `passing-${nth}`, match: { pathPrefix: '/passing' }, priority: 1, upstream: stable.url, policy },
      ],
    });
    const gw = await gateway(context, configOf(0), PROBED);
    const load = mixedLoad(gw.url, (MINUTES + WARM_MINUTES) * 60_000 + 10_000);
    const minutes = [];
    for (let nth = 1; minutes.length < WARM_MINUTES + MINUTES; ) {
      const resident = [];
      for (; resident.length < 12; nth++) {
        gw.configure(configOf(nth));
        const replies = [
          await call(`${gw.admin}/v1/reload`, { method: 'POST' }),
          await call(`${gw.admin}/v1/routes/rest/split`, {
            method: 'PUT',
            body: split({ stable, candidate, weight: 20, sequence: nth }),
          }),
          await call(`${gw.admin}/metrics`),
        ];
        if (replies.some(({ status }) => status !== 200)) throw new Error(`the admin API refused: ${replies[0].text}`);
        resident.push(await sleep(5000).then(() => residentMb(gw.daemon.proc.pid)));
      }
      minutes.push({ resident: median(resident), retained: await retainedMb(gw, minutes.length + 1) });
    }
    const peak = residentMb(gw.daemon.proc.pid, 'VmHWM');
    console.log(`Retained MB by minute: ${minutes.map(({ retained }) => retained.toFixed(1)).join(' ')}`);
    console.log(`Resident MB by minute: ${minutes.map(({ resident }) => resident.toFixed(0)).join(' ')}`);
    const { done, wrong } = await load;
    console.log('Requests:', done);
    // Open requests can only add to a reading, so the lowest of three is used.
    const least = (three) =>
      Object.fromEntries(['resident', 'retained'].map((key) => [key, Math.min(...three.map((one) => one[key]))]));
    return {
      peak,
      wrong,
      first: least(minutes.slice(WARM_MINUTES - 1, WARM_MINUTES + 2)),
      last: least(minutes.slice(-3)),
    };
  });

export async function run() {
  const peaks = {
    '@fastify/http-proxy, 2 GiB': await peakWhileStreaming((context, stable) => fastify(context, { stable })),
    'Slipway, 2 GiB': await peakWhileStreaming(slipwayWith({})),
    'Slipway, 2 GiB with policies and a mirror': await peakWhileStreaming((context, upstream) =>
      slipwayWith({
        policy,
        cache: {},
        mirror: { upstream: upstream.url.replace('127.0.0.1', 'localhost'), methods: ['PUT'] },
      })(context, upstream),
    ),
  };
  const [baseline, ...ours] = Object.values(peaks);
  const row = (peak) => ({ 'peak MB': Math.round(peak), ratio: Number((peak / baseline).toFixed(2)) });
  const { peak, wrong, first, last } = await mixed();
  const change = (key) => `${first[key].toFixed(1)} to ${last[key].toFixed(1)}`;
  return {
    rows: {
      ...Object.fromEntries(Object.entries(peaks).map(([name, mb]) => [name, row(mb)])),
      'Slipway, mixed load': {
        'peak MB': Math.round(peak),
        'resident MB': change('resident'),
        'retained MB': change('retained'),
        'wrong replies': wrong,
      },
    },
    target:
      'under 200 MB while streaming; and over ten minutes, no wrong reply, and retained and resident memory within 5% and 10%',
    met:
      Math.max(...ours) < 200 &&
      wrong === 0 &&
      last.retained <= 1.05 * first.retained &&
      last.resident <= 1.1 * first.resident,
  };
}
