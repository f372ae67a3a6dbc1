// Where the shadow meets GraphQL, gRPC and a route's rewrite, through a real gateway.
import { expect, test } from 'vitest';
import { parseSpec } from '../../src/index.js';
import { mirrorOrder } from '../../src/release/shadow.js';
import { gateway, split } from '../support/gateways.mjs';
import { post } from '../support/graphql.mjs';
import { grpcShop, shopClient } from '../support/grpc-shop.mjs';
import { until } from '../support/helpers.mjs';
import { json, mirroringGateway, recorder } from '../support/mirroring.mjs';
import { call } from '../support/servers.mjs';

const compared = (gw, count) => gw.counts('shadow_comparisons_total', '', count);

test('a path that is rewritten to /graphql is GraphQL', async (context) => {
  const answer = (_, response) => json(response, { errors: [{}] });
  const [stable, shadow] = [await recorder(context, answer), await recorder(context, answer)];
  const gw = await mirroringGateway(context, stable);
  const route = { name: 'a', upstream: stable.url, match: { path: '/api' }, rewrite: { pathPrefix: '/graphql' } };
  await gw.reload({ routes: [{ ...route, mirror: { upstream: shadow.url, methods: ['POST'] } }] });
  await post(`${gw.url}/api`, { doc_id: '1234' });
  await post(`${gw.url}/api`, { query: 'query Cart { a }' });
  await until('the query was copied', () => shadow.seen.some(({ body }) => body.includes('Cart')));
  expect(shadow.seen.map(({ url }) => url)).toEqual(['/graphql']);
  expect((await gw.route('/counts')).stable.statuses).toEqual({ 'graphql error': 2 });
});

const MULTIPART = '--b\r\nContent-Disposition: form-data; name="password"\r\n\r\nsesame\r\n--b--';

test.for([
  ['under an alias', '/graphql', 'application/json', JSON.stringify({ query: '{ a: password }' })],
  ['listed and under an alias', '/graphql', 'application/json', JSON.stringify({ query: '{ a\n:\naddress { b } }' })],
  ['from a JSON body', '/', 'application/json', '{"password":"sesame"}'],
  ['from a form', '/', 'application/x-www-form-urlencoded', 'user=a&password=sesame'],
  ['from a multipart form', '/', 'multipart/form-data; boundary=b', MULTIPART],
])('no example shows a secret that is %s', async ([, path, type, body], context) => {
  const answer = (side) => (_, response) => json(response, { data: { a: { b: `sesame ${side}` }, colour: side } });
  const [stable, shadow] = [await recorder(context, answer('red')), await recorder(context, answer('blue'))];
  const mirror = { upstream: shadow.url, methods: ['POST'], redact: ['$.data.address'] };
  const gw = await mirroringGateway(context, stable, mirror);
  await call(gw.url + path, { method: 'POST', body, headers: { 'content-type': type } });
  await compared(gw, 1);
  const found = JSON.stringify(await gw.found());
  expect([found.includes('blue'), found.includes('sesame')]).toEqual([true, false]);
});

test("no example shows a credential from a gRPC call's message", async (context) => {
  const echo = (side) => ({
    change(item) {
      item.ownerName = `sesame ${side}`;
      item.price.currency = side;
    },
  });
  const [stable, candidate] = [await grpcShop(context, echo('red')), await grpcShop(context, echo('blue'))];
  const routes = [{ name: 'a', upstream: stable.url, protocol: 'http2', mirror: { upstream: candidate.url } }];
  const gw = await gateway(context, { shutdownTimeout: 0, routes });
  const client = shopClient(context, gw.url);
  const found = await until('an example', async () => {
    await client.call('GetItem', 1, { accessToken: 'sesame' });
    const text = JSON.stringify(await gw.route('/mirrors'));
    return text.includes('blue') && text;
  });
  expect(found).not.toContain('sesame');
});

test('a small reply in place of one that is too large to compare counts against a pass', async (context) => {
  const stable = await recorder(context, (_, response) => json(response, Array(2000).fill(1)));
  const shadow = await recorder(context, ({ url }, response) =>
    json(response, url === '/lost' ? [] : Array(2000).fill(1)),
  );
  const gw = await mirroringGateway(context, stable);
  const { release } = parseSpec({ service: 'a', release: { shadow: { maxBody: '1KiB' } } });
  const mirror = mirrorOrder({ settings: release, traffic: {} }, 100);
  await gw.write(split({ stable, candidate: shadow, weight: 0, mirror, leaseMs: 600_000 }));
  for (const path of ['/lost', '/same']) await call(gw.url + path);
  await compared(gw, 2);
  expect(await gw.route('/comparisons')).toMatchObject({ lopsided: 1, uncompared: { 'too-large': 2 } });
});
