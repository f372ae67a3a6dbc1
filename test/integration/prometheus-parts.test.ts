// Tests counts by endpoint and by instance, on a real Prometheus that is backfilled with synthetic series.
import { afterAll, beforeAll, expect, test } from 'vitest';
import type { Sample } from '../../src/analysis/gate/sample.js';
import { MAX_ENDPOINTS, MAX_INSTANCES, OTHER_ENDPOINTS } from '../../src/common/endpoints.js';
import { sum, sumByName } from '../../src/common/lists.js';
import { backfilledPrometheus } from '../support/backfill.mjs';
import { cleanups } from '../support/helpers.mjs';
import { providerWithClock, syntheticSeries } from '../support/series.mjs';

const { series, add, histogram } = syntheticSeries();
const OTEL = { preset: 'opentelemetry' };
const ODD = '/a"b\\c/(x|.*)/{é}';

function otel(job, service_version, instance, endpoint, status, values, timing?) {
  const [http_request_method, http_route] = endpoint.split(' ');
  const labels = {
    job,
    instance,
    service_version,
    http_request_method,
    http_response_status_code: status,
    ...(http_route && { http_route }),
  };
  add('http_server_request_duration_seconds_count', labels, values);
  histogram('http_server_request_duration_seconds', labels, values, timing);
}

otel('shop', 'v1', 'a', 'GET /items/{id}', 200, [1000, 1060, 1100]);
otel('shop', 'v1', 'b', 'GET /items/{id}', 200, [1000, 1030, 7]);
otel('shop', 'v1', 'a', 'POST /items/{id}', 201, [50, 55, 55], { ms: 50 });
otel('shop', 'v1', 'a', 'GET', 404, [9, 12, 12]);
otel('shop', 'v1', 'a', `GET ${ODD}`, 200, [1, 3, 3]);
otel('shop', 'v2', 'c', 'GET /items/{id}', 200, [10, 20, 30]);
otel('shop', 'v2', 'c', 'POST orders/', 500, [null, 4, 5], { ms: 500 });
otel('shop', 'v2', 'c', `GET /${'x'.repeat(500)}`, 200, [0, 1, 1]);
otel('shop', 'v2', 'late', 'GET /items/{id}', 200, [null, 9000, 9002]);

for (const version of ['v1', 'v2']) {
  otel('unrouted', version, 'collector', 'GET', 200, [0, 10]);
  for (let i = 0; i < 100; i++) otel('fleet', version, `${version}-${i}`, 'GET /', 200, [0, 1 + i]);
}

const ONE_BUCKET = { bounds: [] };
for (let i = 0; i < 10_000; i++) otel('wide', 'v1', 'a', `GET /page/${i}`, 200, [0, 10 + i], ONE_BUCKET);
for (let i = 0; i < 300; i++) {
  otel('wide', 'v1', 'a', `GET /internal/${i}`, 500, [0, 50_000], ONE_BUCKET);
  otel('wide', 'v2', 'b', `GET /scan/${i}`, 404, [0, 3], ONE_BUCKET);
}
otel('wide', 'v2', 'b', 'GET /page/7', 500, [0, 1], ONE_BUCKET);
otel('wide', 'v2', 'b', 'POST /checkout/{cart}', 200, [0, 1], ONE_BUCKET);
otel('wide', 'v2', 'b', 'POST /internal/1', 503, [0, 2], ONE_BUCKET);

for (const [uri, status, count] of [
  ['/items/{id}', 200, 8],
  ['root', 200, 4],
  ['NOT_FOUND', 404, 2],
  ['/**', 404, 1],
]) {
  const labels = { job: 'spring', instance: 'a', version: 'v2', method: 'GET', uri, status };
  add('http_server_requests_seconds_count', labels, [0, count]);
  histogram('http_server_requests_seconds', labels, [0, count]);
}

function gateway(route, part, labels, values, timing?) {
  const all = { job: 'gateway', instance: 'g', route, side: 'candidate', ...labels };
  add(part ? `slipway_${part}_requests_total` : 'slipway_requests_total', { ...all, code: 200 }, values);
  histogram(`slipway_${part ?? 'request'}_duration_seconds`, all, values, timing);
}
gateway('older', undefined, {}, [500, 510]);
gateway('newer', undefined, {}, [500, 510, 512]);
gateway('newer', 'endpoint', { endpoint: 'GET /items/{n}' }, [null, 6, 16], { bounds: [100] });
gateway('newer', 'endpoint', { endpoint: '* /health (probe)' }, [null, 3, 3], { bounds: [100] });
gateway('newer', 'endpoint', { endpoint: OTHER_ENDPOINTS }, [null, 1, 1], { bounds: [100] });
gateway('newer', 'instance', { upstream: 'http://10.0.0.1:80' }, [null, 10, 12]);

const mesh = {
  job: 'mesh',
  instance: 'pod',
  reporter: 'destination',
  destination_service_name: 'meshed',
  destination_version: 'v2',
  path: '/a',
  verb: 'put',
};
add('istio_requests_total', { ...mesh, response_code: 200 }, [0, 5]);
histogram('istio_request_duration_milliseconds', mesh, [0, 5], { unitMs: 1 });

const shared = cleanups();
let url = '';
beforeAll(async () => {
  ({ url } = await backfilledPrometheus(shared, series));
});
afterAll(shared.run);

const requestsBy = (parts) =>
  Object.fromEntries(Object.entries<Sample>(parts).map(([name, { requests }]) => [name, requests]));

function expectToAddUp(...samples) {
  for (const whole of samples) {
    for (const parts of [whole.endpoints, whole.instances].map(Object.values)) {
      expect(sumByName(parts.map(({ statuses }) => statuses))).toEqual(whole.statuses);
      expect(sumByName(parts.map(({ requests, errors }) => ({ requests, errors })))).toEqual({
        requests: whole.requests,
        errors: whole.errors,
      });
      expect(sum(parts.flatMap(({ latency }) => latency.counts))).toBe(sum(whole.latency.counts));
    }
  }
}

test('each request is counted once under its endpoint and its instance, through a reset and new series', async () => {
  const source = providerWithClock(url, OTEL, { service: 'shop' });
  const first = await source.readTo(1);
  expect(requestsBy(first.stable.endpoints)).toEqual({
    'GET /items/{id}': 90,
    'POST /items/{id}': 5,
    'POST /orders/': 0,
    [`GET ${ODD}`]: 2,
    [OTHER_ENDPOINTS]: 3,
  });
  expect(requestsBy(first.candidate.endpoints)).toEqual({
    'GET /items/{id}': 10,
    'POST /items/{id}': 0,
    'POST /orders/': 4,
    [`GET ${ODD}`]: 0,
    [OTHER_ENDPOINTS]: 1,
  });
  expect(first.candidate.endpoints['POST /orders/']).toEqual({
    requests: 4,
    errors: 4,
    statuses: { 500: 4 },
    latency: { le: [10, 100], counts: [0, 0, 4] },
  });
  expect(requestsBy(first.stable.instances)).toEqual({ a: 70, b: 30 });
  expect(requestsBy(first.candidate.instances)).toEqual({ c: 15 });

  const second = await source.readTo(2);
  expect(requestsBy(second.stable.endpoints)).toEqual({ 'GET /items/{id}': 47, 'POST /orders/': 0 });
  expect(requestsBy(second.stable.instances)).toEqual({ a: 40, b: 7 });
  expect(requestsBy(second.candidate.instances)).toEqual({ c: 11, late: 2 });
  expectToAddUp(first.stable, first.candidate, second.stable, second.candidate);
});

test('of 10,000 routes, the busiest, the failing and the named are kept, and nothing grows with the rest', async () => {
  const endpoints = { critical: ['POST /checkout/{id}'], exclude: ['GET /internal/*', `/never/(")`] };
  const source = providerWithClock(url, OTEL, { service: 'wide', endpoints });
  const { stable, candidate, cursor, gaps } = await source.readTo(1);
  const names = Object.keys(stable.endpoints);
  expect(gaps).toEqual([]);
  expect(Object.keys(candidate.endpoints)).toEqual(names);
  expect(names.length).toBeLessThanOrEqual(MAX_ENDPOINTS);
  expect(stable.endpoints).toMatchObject({
    'GET /page/9999': { requests: 10_009 },
    'GET /page/9850': { requests: 9860 },
    'GET /page/7': { requests: 17 },
    'GET /internal/*': { requests: 15_000_000 },
    [OTHER_ENDPOINTS]: { errors: 0 },
  });
  expect(candidate.endpoints).toMatchObject({
    'GET /page/7': { errors: 1 },
    'POST /checkout/{cart}': { requests: 1 },
    'POST /internal/1': { errors: 2 },
  });
  expectToAddUp(stable, candidate);
  expect(JSON.stringify(cursor).length).toBeLessThan(100);
  expect(source.asked.length).toBeLessThan(50);
  expect(source.asked.filter(({ characters, series }) => characters > 16_384 || series > MAX_ENDPOINTS)).toEqual([]);
});

test('the busiest instances are kept, and the rest are counted together', async () => {
  const { stable, candidate } = await providerWithClock(url, OTEL, { service: 'fleet' }).readTo(1);
  expect(Object.keys(stable.instances)).toHaveLength(MAX_INSTANCES);
  expect(requestsBy(candidate.instances)).toMatchObject({ 'v2-99': 100, [OTHER_ENDPOINTS]: (37 * 38) / 2 });
  expectToAddUp(stable, candidate);
});

test('with no route label only the whole is judged, and a collector is no instance', async () => {
  const source = providerWithClock(url, OTEL, { service: 'unrouted' });
  expect(await source.check()).toEqual([expect.stringMatching(/^only the service as a whole .* no label http_route/)]);
  expect(Object.keys((await source.readTo(1)).candidate)).toEqual(['requests', 'errors', 'latency', 'statuses']);

  const endpoints = { critical: ['/a'] };
  for (const [settings, service] of [
    [OTEL, 'unrouted'],
    [{ ...OTEL, routeLabel: '' }, 'shop'],
    [{ preset: 'istio' }, 'meshed'],
  ]) {
    await expect(providerWithClock(url, settings, { service, endpoints }).check()).rejects.toMatchObject({
      type: 'BadInput',
      message: expect.stringMatching(/^gate.endpoints needs counts by endpoint, but .*routeLabel$/),
    });
  }
  expect(await providerWithClock(url, OTEL, { service: 'shop', endpoints }).check()).toEqual([]);
});

test("Micrometer's names for no route are not endpoints", async () => {
  const { candidate } = await providerWithClock(url, { preset: 'micrometer' }, { service: 'spring' }).readTo(1);
  expect(requestsBy(candidate.endpoints)).toEqual({ 'GET /items/{id}': 8, 'GET /': 4, [OTHER_ENDPOINTS]: 3 });
});

test('a spec can name the labels', async () => {
  const settings = { preset: 'istio', labels: { reporter: 'destination' }, routeLabel: 'path', methodLabel: 'verb' };
  const { candidate } = await providerWithClock(url, settings, { service: 'meshed' }).readTo(1);
  expect(requestsBy(candidate.endpoints)).toEqual({ 'PUT /a': 5 });
  expect(requestsBy(candidate.instances)).toEqual({ pod: 5 });
  expect(
    await providerWithClock(url, { ...settings, instanceLabel: 'mistyped' }, { service: 'meshed' }).check(),
  ).toEqual([expect.stringContaining('has no label mistyped')]);
});

test("the gateway's parts count from when they appear, and never exceed the whole", async () => {
  const source = providerWithClock(
    url,
    { preset: 'gateway' },
    { service: 'newer', endpoints: { critical: ['/items/{id}'] } },
  );
  expect(await source.check()).toEqual([]);
  const first = await source.readTo(1);
  const second = await source.readTo(2);
  expect(requestsBy(first.candidate.endpoints)).toEqual({
    'GET /items/{n}': 6,
    '* /health (probe)': 3,
    [OTHER_ENDPOINTS]: 1,
  });
  expect(requestsBy(first.candidate.instances)).toEqual({ 'http://10.0.0.1:80': 10 });
  expect(first.candidate.endpoints[OTHER_ENDPOINTS].latency).toEqual({ le: [100], counts: [1, 0] });
  expectToAddUp(first.candidate, second.candidate);
});

test('an older gateway is judged as a whole, which passes no spec that names endpoints', async () => {
  const read = (endpoints?) => providerWithClock(url, { preset: 'gateway' }, { service: 'older', endpoints }).readTo(1);
  const { gaps, candidate } = await read();
  expect(gaps).toEqual([]);
  expect(candidate.requests).toBe(10);
  expect(candidate.endpoints).toBeUndefined();
  expect(candidate.instances).toBeUndefined();
  expect((await read({ exclude: ['/health'] })).gaps).toEqual([
    expect.stringContaining('slipway_endpoint_requests_total'),
  ]);
});

test('when the parts cannot be read, the whole still is, with a gap', async () => {
  const source = providerWithClock(url, OTEL, { service: 'shop' }, (query) => query.includes('http_route'));
  expect(await source.readTo(1)).toMatchObject({ gaps: ['the query timed out'], candidate: { errors: 4 } });
  await expect(source.check()).rejects.toThrow('the query timed out');
});
