import { expect, test } from 'vitest';
import { MAX_ENDPOINTS, matchesEndpoint, PROBE_HEADER } from '../../src/common/endpoints.js';
import { gatewaysInRelease, requestsBy, word } from '../support/endpoint-counts.mjs';
import { split } from '../support/gateways.mjs';
import { until } from '../support/helpers.mjs';
import { call, rawRequest } from '../support/servers.mjs';

const times = (count, pathOf) => Array.from({ length: count }, (_, i) => (pathOf.call ? pathOf(i) : pathOf));

test('each side is counted by endpoint, status and instance, and the parts add up to the whole', async (context) => {
  const release = await gatewaysInRelease(context, { errorStatuses: ['5xx', '429'] });
  release.candidate.answer = ({ url }) => ({ status: url === '/checkout' ? 429 : 200 });
  await release.send([...times(60, (i) => `/items/${i}?page=2`), ...times(40, 'POST /checkout')]);
  const window = await release.read();
  for (const side of ['stable', 'candidate']) {
    const { seen, url } = release[side];
    const posts = seen.filter(({ method }) => method === 'POST').length;
    const { endpoints, instances, latency, statuses, errors } = window[side];
    expect(requestsBy(endpoints)).toEqual({ 'GET /items/{n}': seen.length - posts, 'POST /checkout': posts });
    expect(instances).toEqual({ [url]: { requests: seen.length, errors, latency, statuses } });
    const parts = Object.values(endpoints);
    expect(latency.counts.map((_, i) => parts.reduce((sum, part) => sum + part.latency.counts[i], 0))).toEqual(
      latency.counts,
    );
    expect(endpoints['POST /checkout']).toMatchObject(
      side === 'stable' ? { errors: 0, statuses: { 200: posts } } : { errors: posts, statuses: { 429: posts } },
    );
  }
  const { candidate } = await release.read();
  expect(candidate.statuses).toEqual({});
  expect(candidate.endpoints).toEqual({});
  expect(candidate.instances).toEqual({});
});

test('no name holds a query, an id, a token or an address', async (context) => {
  const release = await gatewaysInRelease(context, {
    weight: 0,
    route: { endpoints: { templates: ['/people/{who}', '/files/*'] } },
  });
  const secrets = ['ann@shop.test', 'ann%2540shop.test', 'sk_live_aB3dEfGh9jK', 'xkqjzpwmvbtrlsdf', 'QmFzZVNpeHRGb3Vy'];
  await release.send([
    ...[...secrets, 'k3j9x2mq', 'UU6p-ogcssXA', '+4915112345', 'J%C3%BCrgen', 'a'.repeat(5000)].map(
      (secret) => `/reset/${secret}`,
    ),
    ...['/cart;jsessionid=abc', '/cart?token=abc', '/people/ann', '/files/ann/tax.pdf', '/a'.repeat(3000)],
    ...['/apis/v1alpha1/getUserById', '/oauth2/s3/.well-known/openid-configuration'],
  ]);
  expect(requestsBy((await release.read()).stable.endpoints)).toEqual({
    'GET /reset/{id}': 10,
    'GET /cart': 2,
    'GET /people/{who}': 1,
    'GET /files/*': 1,
    [`GET ${'/a'.repeat(10)}/*`]: 1,
    'GET /apis/v1alpha1/getUserById': 1,
    'GET /oauth2/s3/.well-known/openid-configuration': 1,
  });
});

test("a scanner's 404s have no name, and the candidate's 404s on a known endpoint have", async (context) => {
  const release = await gatewaysInRelease(context, { weight: 0 });
  release.stable.answer = ({ url, method }) => ({
    status: method !== 'GET' ? 405 : url.startsWith('/orders/') ? 200 : 404,
  });
  release.candidate.answer = () => ({ status: 404 });
  await release.send([...times(300, (i) => `/${word(i)}.php`), 'PROPFIND /orders/1', '/orders/1']);
  expect(requestsBy((await release.read()).stable.endpoints)).toEqual({ '(other)': 301, 'GET /orders/{n}': 1 });
  await release.shift(100);
  await release.send(['/orders/2', '/orders/3', '/wp-admin']);
  expect(requestsBy((await release.read()).candidate.endpoints)).toEqual({ '(other)': 1, 'GET /orders/{n}': 2 });
});

test('10,000 distinct paths take bounded room, and endpoints that come after them are named', async (context) => {
  const release = await gatewaysInRelease(context, { weight: 0 });
  const sections = ['blog', 'shop', 'wiki', 'tags', 'users', 'news'];
  await release.send(times(10_000, (i) => `/${sections[i % 6]}/${word(i)}`));
  const crowded = (await release.read()).stable;
  expect(crowded.requests).toBe(10_000);
  expect(Object.keys(crowded.endpoints).length).toBeLessThanOrEqual(101);
  for (const section of sections) expect(crowded.endpoints[`GET /${section}/{name}`].requests).toBeGreaterThan(1600);
  expect(JSON.stringify(release.cursor).length).toBeLessThan(1500);

  const real = [...times(40, (i) => `POST /${word(i)}`), 'GET /shop/search'];
  await release.send(real.flatMap((endpoint) => times(12, endpoint)));
  await release.read();
  await release.send(real);
  expect(Object.keys((await release.read()).stable.endpoints).sort()).toEqual(real.sort());
  expect((await call(`${release.gw.admin}/metrics`)).text.length).toBeLessThan(700_000);
});

test('a failing endpoint evicts a quiet one, whose requests are not lost', async (context) => {
  const release = await gatewaysInRelease(context, { weight: 100, route: { endpoints: { limit: 2 } } });
  release.candidate.answer = ({ url }) => ({ status: url === '/pay' ? 500 : 200 });
  await release.send([...times(80, '/busy'), ...times(20, '/quiet')]);
  await release.send(times(5, '/pay'));
  const { endpoints } = (await release.read()).candidate;
  expect(requestsBy(endpoints)).toEqual({ 'GET /busy': 80, 'GET /pay': 4, '(other)': 21 });
});

test("the spec's patterns are counted apart however full the table is, and after a restart", async (context) => {
  const endpoints = { critical: ['POST /pay/:id', '/a/{x}', '/{y}/b'], exclude: ['/internal/*'] };
  const release = await gatewaysInRelease(context, { weight: 0, endpoints, route: { endpoints: { limit: 1 } } });
  await release.gw.stop();
  await release.gw.start();
  await release.send(times(50, '/busy'));
  release.stable.answer = () => ({ status: 404 });
  await release.send(['POST /pay/ann', '/pay/ann', '/a/b', 'PROPFIND /a/c', '/internal/x/y']);
  const names = Object.keys((await release.read()).stable.endpoints).sort();
  expect(names).toEqual(['(other)', 'ANY /a/{x}', 'GET /a/b', 'GET /busy', 'GET /internal/*', 'POST /pay/:id']);
  for (const pattern of [...endpoints.critical, ...endpoints.exclude])
    expect(names.some((name) => matchesEndpoint(pattern, name))).toBe(true);
});

test('probes are counted apart, and evict no endpoint of users', async (context) => {
  const release = await gatewaysInRelease(context, { weight: 0, route: { endpoints: { limit: 4 } } });
  const probing = { [PROBE_HEADER]: '1' };
  await release.send(['/a'], probing);
  await release.send([...times(50, (i) => `/${word(i)}`), '/a'], probing);
  await release.send(['/a', '/b', '/c']);
  const { requests, endpoints } = (await release.read()).stable;
  expect(requests).toBe(55);
  expect(requestsBy(endpoints)).toEqual({
    'GET /a (probe)': 2,
    '(other) (probe)': 50,
    'GET /a': 1,
    'GET /b': 1,
    'GET /c': 1,
  });
  await release.send(times(3, '/d'));
  expect(requestsBy((await release.read()).stable.endpoints)).toEqual({ '(other)': 1, 'GET /d': 2 });
});

test('a request that stalls is shown on its endpoint, and one that a policy refuses has no instance', async (context) => {
  const release = await gatewaysInRelease(context, {
    weight: 100,
    route: { policy: { breaker: { window: 2, failureRate: 100 } } },
  });
  const hanging = [];
  release.candidate.answer = ({ url }, response) => {
    if (url !== '/export') return { status: 500 };
    hanging.push(response);
  };
  const open = release.send(['/export']);
  await until('it has stalled', async () => (await release.read()).candidate.endpoints['GET /export']?.stalled === 1);
  for (let i = 0; i < 5; i++) await release.send(['/pay']);
  const { endpoints, instances } = (await release.read()).candidate;
  expect(endpoints).toMatchObject({ 'GET /export': { requests: 0, stalled: 1 }, 'GET /pay': { errors: 5 } });
  expect(endpoints['GET /pay'].statuses).toEqual({ 500: 2, 503: 3 });
  expect(requestsBy(instances)).toEqual({ [release.candidate.url]: 2 });
  hanging[0].end();
  await open;
  expect((await release.read()).candidate.endpoints['GET /export']).toMatchObject({ requests: 1, stalled: 0 });
});

test('Prometheus has the parts while a release holds the route, and each release begins afresh', async (context) => {
  const release = await gatewaysInRelease(context, { weight: 100, endpoints: { critical: ['/say/"a\\b"'] } });
  await release.send(['/items/1', '/items/2']);
  await rawRequest(release.gw.url, 'GET /say/"a\\b" HTTP/1.0\r\nHost: a\r\n\r\n');
  const item = 'endpoint="GET /items/{n}"';
  const instance = `upstream="${release.candidate.url}"`;
  const lines = (await call(`${release.gw.admin}/metrics`)).text.split('\n');
  for (const line of [
    `slipway_endpoint_requests_total{route="a",side="candidate",${item},code="200"} 2`,
    `slipway_endpoint_duration_seconds_bucket{route="a",side="candidate",${item},le="+Inf"} 2`,
    `slipway_endpoint_duration_seconds_count{route="a",side="candidate",${item}} 2`,
    'slipway_endpoint_requests_total{route="a",side="candidate",endpoint="GET /say/\\"a\\\\b\\"",code="200"} 1',
    `slipway_instance_requests_total{route="a",side="candidate",${instance},code="200"} 3`,
    `slipway_instance_duration_seconds_bucket{route="a",side="candidate",${instance},le="+Inf"} 3`,
  ])
    expect(lines).toContain(line);

  await release.gw.write(split({ stable: release.stable, sequence: 9 }));
  await release.send(['/items/3']);
  expect(await release.gw.metric('slipway_endpoint_requests_total')).toBe(0);
  await release.gw.write(
    split({ owner: 'b', epoch: 2, stable: release.stable, candidate: release.candidate, weight: 100 }),
  );
  release.candidate.answer = () => ({ status: 404 });
  await release.send(['/items/4']);
  expect(requestsBy((await release.read()).candidate.endpoints)).toEqual({ '(other)': 1 });
});

test('replicas with different endpoints are merged into a bounded number, and the failing one stays', async (context) => {
  const release = await gatewaysInRelease(context, {
    weight: 0,
    replicas: 2,
    route: { endpoints: { limit: MAX_ENDPOINTS } },
  });
  release.stable.answer = ({ url }) => ({ status: url === '/pay' ? 500 : 200 });
  for (const [nth, gw] of release.gateways.entries()) {
    const paths = times(150, (i) => `/${word(15 * nth + (i % 15))}/${word(Math.floor(i / 15))}`);
    await release.send([...paths, ...paths, '/pay'], {}, gw);
  }
  const { endpoints, instances } = (await release.read()).stable;
  expect(Object.keys(endpoints).length).toBe(MAX_ENDPOINTS);
  expect(Object.values(requestsBy(endpoints)).reduce((a, b) => a + b)).toBe(602);
  expect(endpoints['GET /pay'].errors).toBe(2);
  expect(requestsBy(instances)).toEqual({ [release.stable.url]: 602 });
});
