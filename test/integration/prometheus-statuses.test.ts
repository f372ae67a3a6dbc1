// Tests failures that have no 5xx status, on a real Prometheus that is backfilled with synthetic series.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { createGate } from '../../src/analysis/gate/create-gate.js';
import { backfilledPrometheus } from '../support/backfill.mjs';
import { cleanups } from '../support/helpers.mjs';
import { providerWithClock, syntheticSeries } from '../support/series.mjs';

const { series, add, histogram } = syntheticSeries();
const steadily = (count) => [0, 1, 2, 3, 4].map((scrape) => scrape * count);
const custom = [{ name: 'failed calls', query: 'vector(0)', max: 1 }];

function istio(service, version, response_code, grpc_response_status, values) {
  const labels = {
    job: 'mesh',
    instance: 'caller',
    reporter: 'source',
    destination_service_name: service,
    destination_version: version,
    response_code,
    grpc_response_status,
  };
  add('istio_requests_total', labels, values);
  histogram('istio_request_duration_milliseconds', labels, values, { unitMs: 1 });
}
istio('broken', 'v1', 200, 0, steadily(500));
istio('broken', 'v2', 200, 13, steadily(500));
for (const [code, grpc] of [
  [200, ''],
  [200, 0],
  [200, 5],
  [200, 4],
  [503, 14],
  [401, 16],
  [0, ''],
])
  istio('mixed', 'v2', code, grpc, steadily(1));

for (const labels of [
  { error_type: 'java.io.IOException' },
  { error_type: 500, http_response_status_code: 500 },
  { http_response_status_code: 200 },
]) {
  const all = { job: 'app', instance: 'a', service_version: 'v2', http_route: '/a', ...labels };
  add('http_server_request_duration_seconds_count', all, steadily(3));
  histogram('http_server_request_duration_seconds', all, steadily(3));
}
add('rpc_server_duration_milliseconds_count', { job: 'app', instance: 'a', service_version: 'v1' }, steadily(3));

function envoy(service, { answered, total = answered, active = steadily(0), retry = steadily(0) }, version = 'v2') {
  const labels = { job: 'envoy', instance: service, envoy_cluster_name: `${service}-${version}` };
  add('envoy_cluster_upstream_rq', { ...labels, envoy_response_code: 200 }, answered);
  for (const [name, values] of Object.entries({ total, active, retry }))
    add(`envoy_cluster_upstream_rq_${name}`, labels, values);
  histogram('envoy_cluster_upstream_rq_time', labels, answered, { unitMs: 1 });
}
envoy('left', { answered: steadily(1000) }, 'v1');
envoy('left', { answered: [0, 1006, 2006], total: [0, 1461, 2461], active: [0, 23, 0] });
envoy('hung', { answered: steadily(700), total: steadily(1000), active: steadily(300) });
envoy('retried', { answered: steadily(100), total: steadily(150), retry: steadily(50) });
envoy('streams', { answered: steadily(100), active: [0, 80, 80, 0, 0] });
envoy('skewed', { answered: [0, 98, 200, 298, 400], total: steadily(100) });
envoy('restarted', { answered: [98, 49, 99, 149, 199], total: [100, 49, 99, 149, 199] });
envoy('grpc', { answered: steadily(100) }, 'v1');
add('envoy_cluster_grpc_total', { envoy_cluster_name: 'grpc-v1' }, steadily(100));

for (const [protocol, code] of [
  ['grpc', 2],
  ['grpc', 13],
  ['http', 200],
]) {
  const labels = { job: 'traefik', instance: 't', service: 'b@file', protocol, code };
  add('traefik_service_requests_total', labels, steadily(10));
  histogram('traefik_service_request_duration_seconds', labels, steadily(10));
}

// The sender knows each slot's Service. The receiver reports the older Service that selects both slots.
for (const labels of [
  { reporter: 'source', destination_service_name: 'checkout-a' },
  { reporter: 'waypoint', destination_service_name: 'checkout-a', destination_service_namespace: 'ambient' },
  { reporter: 'destination', destination_service_name: 'checkout', destination_workload: 'web-a' },
  { reporter: 'destination', destination_service_name: 'checkout', destination_workload: 'web-b' },
]) {
  const all = { job: 'mesh', instance: 'pod', destination_service_namespace: 'shop', response_code: 200, ...labels };
  add('istio_requests_total', all, steadily(7));
  histogram('istio_request_duration_milliseconds', all, steadily(7), { unitMs: 1 });
}

const relabelled = { job: 'chart', instance: 't', exported_service: 'shop-checkout-a-80@kubernetesgateway', code: 200 };
histogram('traefik_service_request_duration_seconds', relabelled, steadily(10));

const shared = cleanups();
let url = '';
beforeAll(async () => {
  ({ url } = await backfilledPrometheus(shared, series));
});
afterAll(shared.run);

const onEnvoy = (service, more?) =>
  providerWithClock(url, { preset: 'envoy' }, { service, stableVersion: 'v1', ...more });
const verdictOn = ({ window }) => createGate({ steps: [50] }).observe({ ...window, weight: 50 });

test('Istio: a candidate that answers 200 to every gRPC call, and fails it, is rolled back', async () => {
  const reading = await providerWithClock(url, { preset: 'istio' }, { service: 'broken' }).readTo(1);
  expect(reading.stable.statuses).toEqual({ 200: 500 });
  expect(reading.candidate.statuses).toEqual({ 'grpc 13': 500 });
  expect(verdictOn(reading).verdict).toBe('fail');
});

test("Istio: only the server's faults are errors, and the caller's sidecar is no instance", async () => {
  const { candidate } = await providerWithClock(url, { preset: 'istio' }, { service: 'mixed' }).readTo(1);
  expect(candidate).toEqual({
    requests: 7,
    errors: 2,
    statuses: { 200: 2, 'grpc 5': 1, 'grpc 4': 1, 'grpc 14': 1, 401: 1, 0: 1 },
    latency: { le: [10, 100], counts: [7, 0, 0] },
  });
});

test('OpenTelemetry: a failure with no status is an error, and gRPC calls are said to be left out', async () => {
  const source = providerWithClock(url, { preset: 'opentelemetry' }, { service: 'app' });
  const counts = { requests: 9, errors: 6, statuses: { 0: 3, 200: 3, 500: 3 } };
  expect((await source.readTo(1)).candidate).toMatchObject({ ...counts, endpoints: { '/a': counts } });
  expect(await source.check()).toEqual([expect.stringContaining('the service takes gRPC calls')]);
});

test('Envoy: requests whose client left before a status are errors', async () => {
  const source = onEnvoy('left');
  const first = await source.readTo(1);
  expect(first).toMatchObject({ stable: { errors: 0 }, candidate: { errors: 432, statuses: { 200: 1006, 0: 432 } } });
  expect(verdictOn(first).verdict).toBe('fail');
  expect((await source.readTo(2)).candidate).toMatchObject({ requests: 1023, errors: 23 });
});

test('Envoy: requests that stay open from one window to the next are stalled', async () => {
  const source = onEnvoy('hung');
  expect((await source.readTo(1)).candidate).toMatchObject({ errors: 0, stalled: 0 });
  expect((await source.readTo(2)).candidate).toMatchObject({ errors: 0, stalled: 297 });
});

test.for(['retried', 'streams', 'skewed', 'restarted'])(
  'Envoy: nothing is lost or stalled in the case %s',
  async (service) => {
    const source = onEnvoy(service);
    for (const scrape of [1, 2, 3, 4])
      expect((await source.readTo(scrape)).candidate).toMatchObject({ errors: 0, stalled: 0 });
  },
);

test('Envoy: preflight warns of gRPC, and refuses it where it shows unless a custom metric can fail it', async () => {
  expect((await onEnvoy('left').check()).at(-1)).toMatch(/^if the service takes gRPC calls/);
  for (const more of [{}, { custom: [{ ...custom[0], reportOnly: true }] }])
    await expect(onEnvoy('grpc', more).check()).rejects.toThrow('add a metric of failed calls');
  expect((await onEnvoy('grpc', { custom }).check()).at(-1)).toContain('only the custom metrics');
});

test('Traefik: gRPC is refused, and its code 2 is no error', async () => {
  const settings = { preset: 'traefik', stable: 'a@file', candidate: 'b@file' };
  await expect(providerWithClock(url, settings).check()).rejects.toMatchObject({
    type: 'BadInput',
    message: expect.stringContaining('code 2'),
  });
  expect(await providerWithClock(url, { ...settings, labels: { protocol: 'http' } }).check()).toHaveLength(1);
  expect((await providerWithClock(url, settings, { custom }).readTo(1)).candidate).toMatchObject({
    errors: 10,
    statuses: { 200: 20, 'grpc 13': 10 },
  });
});

test.for(['traefik', 'envoy', 'opentelemetry', 'micrometer'])(
  '%s: behind a GRPCRoute, a release needs a custom metric even if no series shows a call',
  async (preset) => {
    const settings = { preset, stable: 'x', candidate: 'y', labels: preset === 'traefik' ? { protocol: 'http' } : {} };
    const traffic = { grpcRoute: { namespace: 'shop' } };
    await expect(providerWithClock(url, settings, { traffic }).check()).rejects.toThrow('add a metric of failed calls');
  },
);

const SLOTS = {
  slots: { backends: ['checkout-a', 'checkout-b'], blind: true },
  backends: { stable: 'checkout-a', candidate: 'checkout-b' },
};

test("Istio: copies are told apart by their Deployment, and preflight asks for the receiver's series too", async () => {
  const mesh = { ...SLOTS, traffic: { istio: { namespace: 'shop' } }, hasShadow: true };
  const workload = { kubernetes: { namespace: 'shop', deployments: ['web-a', 'web-b'] } };
  const copies = await providerWithClock(url, { preset: 'istio' }, { ...mesh, workload, mirrored: true }).readTo(1);
  expect(copies.candidate.requests).toBe(7);
  expect(await providerWithClock(url, { preset: 'istio' }, { ...mesh, workload }).check(1)).toHaveLength(1);
  await expect(providerWithClock(url, { preset: 'istio' }, mesh).check(1)).rejects.toThrow('a shadow step is judged');
});

test.for([
  ['traefik', 'shop', 'set metrics.prometheus.sideLabel to exported_service'],
  ['traefik', 'elsewhere', 'check that the proxy is scraped'],
  ['envoy', 'shop', 'use the preset opentelemetry'],
])('%s: an HTTPRoute in %s whose stable has no series is refused', async ([preset, namespace, advice]) => {
  const target = { ...SLOTS, stableVersion: 'v1', traffic: { httpRoute: { namespace } } };
  await expect(providerWithClock(url, { preset }, target).check(1)).rejects.toThrow(advice);
});

test("Envoy Gateway's cluster for a whole rule is refused as a side", async () => {
  const settings = { preset: 'envoy', stable: 'httproute/shop/checkout/rule/0' };
  await expect(providerWithClock(url, settings).check(1)).rejects.toThrow('use the preset opentelemetry');
});

test('Istio: a service on which only a waypoint reports gets a warning about its shadow', async () => {
  const target = { ...SLOTS, traffic: { istio: { namespace: 'ambient' } }, hasShadow: true };
  expect(await providerWithClock(url, { preset: 'istio' }, target).check(1)).toContainEqual(
    expect.stringContaining('only a waypoint reports'),
  );
});

test('a stable whose series have ended, as in a crash loop, does not block its fix', async () => {
  const target = { ...SLOTS, service: 'app', traffic: { httpRoute: { namespace: 'shop' } } };
  const warnings = await providerWithClock(url, { preset: 'opentelemetry' }, target).check(200);
  expect(warnings).toContainEqual(expect.stringMatching(/no live series .* at present/));
});
