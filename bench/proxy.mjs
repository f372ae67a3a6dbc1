// Compares the gateway's throughput for each CPU-second with that of other proxies.
import { scratch } from '../test/support/helpers.mjs';
import { launch } from '../test/support/processes.mjs';
import { programPath } from '../test/support/third-party.mjs';
import { caddy, envoy, fastify, nginx, slipway, upstreams } from './proxies.mjs';
import { cpuSeconds, median, pin, scoped } from './tools.mjs';

export const title = 'requests per CPU-second on one core, with 1 KB replies over 64 connections';

const ROUNDS = 7;
const ROUND_SECONDS = 3;
const WARM_SECONDS = 4;
const SPLIT = 'Slipway, split';
const MIRROR = 'Slipway, mirror and compare';
const COUNTED = 'Slipway, many paths, by endpoint';
const UNCOUNTED = 'Slipway, many paths, limit: 0';
const MAX_COUNTING_COST = 0.05;
const COUNTING_ROUNDS = 11;

/** A script for wrk that asks for four endpoints in turn, three of them with an id that changes each time. */
const MANY_PATHS = `
  local n = 0
  request = function()
    n = n + 1
    local kind = n % 4
    if kind == 0 then return wrk.format(nil, '/items/' .. n) end
    if kind == 1 then return wrk.format(nil, '/api/v2/users/' .. n .. '/orders?page=2') end
    if kind == 2 then return wrk.format(nil, string.format('/orders/%08x-3d52-4a6b-9c3e-5b1f0a7d9e11', n)) end
    return wrk.format(nil, '/search?q=' .. n)
  end`;

async function round(context, { url, pid, script }, upstream, seconds) {
  const cpu = cpuSeconds(pid);
  const served = await upstream.served();
  const target = script ? ['-s', script, url] : [`${url}/items/7`];
  const args = ['-c', '1', programPath('wrk'), '-t1', '-c64', `-d${seconds}s`, ...target];
  const { stdout } = await launch(context, programPath('taskset'), args).exited;
  if (/Socket errors|Non-2xx/.test(stdout)) throw new Error(`${url} dropped requests:\n${stdout}`);
  const requests = Number(/(\d+) requests in/.exec(stdout)[1]);
  return { rate: requests / (cpuSeconds(pid) - cpu), fanOut: ((await upstream.served()) - served) / requests };
}

/**
 * Returns the ratio of throughput with and without counting by endpoint, for each round. Both gateways share one core
 * at the same time, since the machine's speed changes by more than 5% between turns.
 */
async function countingRatios(context, counted, uncounted, upstream) {
  const ratios = [];
  for (let i = 0; i < COUNTING_ROUNDS; i++) {
    const rounds = [counted, uncounted].map((proxy) => round(context, proxy, upstream, ROUND_SECONDS));
    const [withCounts, without] = await Promise.all(rounds);
    ratios.push(withCounts.rate / without.rate);
  }
  return ratios;
}

export const run = () =>
  scoped(async (context) => {
    const upstream = await upstreams(context);
    const policy = { breaker: {}, retry: {}, bulkhead: { limit: 1000 }, rateLimit: { limit: 1e6 }, timeLimit: '5s' };
    const script = scratch(context).write('paths.lua', MANY_PATHS);
    const proxies = {
      [COUNTED]: { ...(await slipway(context, upstream, { weight: 25 })), script },
      [UNCOUNTED]: { ...(await slipway(context, upstream, { weight: 25, endpoints: { limit: 0 } })), script },
      [SPLIT]: await slipway(context, upstream, { weight: 25 }),
      'Slipway, split and five policies': await slipway(context, upstream, { weight: 25, policy }),
      [MIRROR]: await slipway(context, upstream, { mirror: { upstream: upstream.candidate.url, maxInFlight: 1000 } }),
      '@fastify/http-proxy': await fastify(context, upstream),
      Caddy: await caddy(context, upstream),
      Envoy: await envoy(context, upstream),
      nginx: await nginx(context, upstream),
      'nginx, mirror': await nginx(context, upstream, true),
    };
    pin(upstream.pid, 1);
    const turns = Object.entries(proxies).map(([name, proxy]) => ({ name, proxy, rounds: [] }));
    for (const { proxy } of turns) {
      pin(proxy.pid, 0);
      await round(context, proxy, upstream, WARM_SECONDS);
    }
    // The proxies take turns, so that changes in the machine's speed affect all alike.
    for (let i = 0; i < ROUNDS; i++)
      for (const { proxy, rounds } of turns) rounds.push(await round(context, proxy, upstream, ROUND_SECONDS));

    const rates = Object.fromEntries(turns.map(({ name, rounds }) => [name, rounds.map(({ rate }) => rate)]));
    const ratio = (ours, other) => Number((median(rates[ours]) / median(rates[other])).toFixed(2));
    const row = ({ name, rounds }) => ({
      median: Math.round(median(rates[name])),
      least: Math.round(Math.min(...rates[name])),
      most: Math.round(Math.max(...rates[name])),
      'upstream requests for each': Number(median(rounds.map(({ fanOut }) => fanOut)).toFixed(2)),
      ...(!name.startsWith('Slipway') && { 'Slipway to it': ratio(name.includes('mirror') ? MIRROR : SPLIT, name) }),
    });
    const [{ compared }] = (await proxies[MIRROR].route('/mirrors')).mirrors;
    const { stable } = await proxies[MIRROR].route('/counts');
    const share = compared / stable.statuses[200];
    console.log(`Slipway's mirror compared ${(100 * share).toFixed(2)}% of its requests.`);
    const costs = await countingRatios(context, proxies[COUNTED], proxies[UNCOUNTED], upstream);
    const counting = median(costs);
    const named = await proxies[COUNTED].metric('slipway_endpoint_requests_total', 'endpoint="GET /');
    const namedShare = named / (await proxies[COUNTED].metric('slipway_requests_total'));
    console.log(
      `Counting by endpoint, Slipway served ${counting.toFixed(3)} times as much as with limit: 0 ` +
        `(${Math.min(...costs).toFixed(3)} to ${Math.max(...costs).toFixed(3)} in ${costs.length} rounds), ` +
        `and named ${(100 * namedShare).toFixed(2)}% of its requests.`,
    );
    return {
      rows: Object.fromEntries(turns.map((turn) => [turn.name, row(turn)])),
      target:
        '1.25 times Envoy, 0.55 times nginx, 1.8 times @fastify/http-proxy and 1.2 times Caddy; ' +
        "comparing everything, 1.2 times nginx's mirror; " +
        `and counting by endpoint costs at most ${100 * MAX_COUNTING_COST}%`,
      met:
        ratio(SPLIT, 'Envoy') >= 1.25 &&
        ratio(SPLIT, 'nginx') >= 0.55 &&
        ratio(SPLIT, '@fastify/http-proxy') >= 1.8 &&
        ratio(SPLIT, 'Caddy') >= 1.2 &&
        ratio(MIRROR, 'nginx, mirror') >= 1.2 &&
        share >= 0.99 &&
        counting >= 1 - MAX_COUNTING_COST &&
        namedShare >= 0.99,
    };
  });
