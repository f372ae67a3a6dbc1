// GraphQL through a real gateway: its endpoints, its errors, and what reaches a shadow.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { gzipSync } from 'node:zlib';
import { request } from 'undici';
import { expect, test } from 'vitest';
import { parseRequests } from '../../activities/replay/request-file.js';
import { replayForAWhile } from '../../src/gateway/replay/standalone.js';
import { standingMirrors } from '../../src/spec/service/mirror.js';
import { gatewaysInRelease, requestsBy } from '../support/endpoint-counts.mjs';
import { inFrontOf } from '../support/gateways.mjs';
import { ADD_ITEM, apolloShop, GET_CART, GET_USER, persisted, post } from '../support/graphql.mjs';
import { until } from '../support/helpers.mjs';
import { http2Client } from '../support/http2.mjs';
import { json, mirroringGateway, recorder } from '../support/mirroring.mjs';
import { call, rawConnection } from '../support/servers.mjs';

const getUser = { query: GET_USER, variables: { id: 7 } };
const compared = (gw, count) => gw.counts('shadow_comparisons_total', '', count);

test.for([undefined, ['POST']])('with methods %s, queries are copied and mutations never', async (methods, context) => {
  const [stable, shadow] = [await apolloShop(context), await apolloShop(context)];
  const gw = await mirroringGateway(context, stable, { upstream: shadow.url, methods });
  const url = `${gw.url}/graphql`;
  const both = `${ADD_ITEM} ${GET_USER}`;
  await post(url, { query: ADD_ITEM });
  await post(url, { query: both, operationName: 'AddItem' });
  await post(url, [getUser, { query: ADD_ITEM }]);
  await post(url, `{"query":"{ cart { total } }","query":${JSON.stringify(ADD_ITEM)}}`);
  await post(url, { query: ADD_ITEM, extensions: persisted(ADD_ITEM) });
  await post(url, { extensions: persisted(ADD_ITEM) });
  await post(`${gw.url}/elsewhere`, { query: ADD_ITEM });
  await post(`${gw.url}/elsewhere`, { extensions: persisted(ADD_ITEM) });
  await call(`${url}?${new URLSearchParams({ query: ADD_ITEM })}`);
  expect(stable.ran['addItem user']).toBe(8);

  await post(url, getUser);
  await post(url, { ...getUser, query: both, operationName: 'GetUser' });
  await post(url, [getUser, getUser]);
  await call(`${url}?${new URLSearchParams({ query: '{ user(id: 1) { name } }' })}`);
  await compared(gw, 4);
  expect(shadow.ran).toEqual({ 'user copy': 5 });
  const { skipped } = await gw.found();
  expect(skipped).toEqual({ ambiguous: 1, ...(methods ? { mutation: 7, persisted: 1 } : { mutation: 6, method: 2 }) });
});

test.for(['POST', 'GET'])(
  'a hash that only stable was taught is copied with its text, by %s',
  async (method, context) => {
    const [stable, shadow] = [await apolloShop(context), await apolloShop(context)];
    const query = `query By${method} { user(id: 1) { name } }`;
    const extensions = persisted(query);
    const send = ({ url }) =>
      method === 'POST'
        ? post(`${url}/graphql`, { extensions })
        : call(`${url}/graphql?${new URLSearchParams({ extensions: JSON.stringify(extensions) })}`);
    const gw = await inFrontOf(context, stable);
    await post(`${gw.url}/graphql`, { query, extensions });
    await gw.reload({ routes: [{ name: 'a', upstream: stable.url, mirror: { upstream: shadow.url } }] });
    expect((await send(gw)).json).toEqual({ data: { user: { name: 'User 1' } } });
    await until('a match', async () => (await gw.metric('shadow_comparisons_total', '"match"')) === 1);
    expect(shadow.ran).toEqual({ 'user copy': 1 });

    const cold = await mirroringGateway(context, await apolloShop(context), { upstream: shadow.url });
    expect((await send(cold)).text).toContain('PersistedQueryNotFound');
    await compared(cold, 1);
    expect((await cold.found()).uncompared).toEqual({ 'unknown-hash': 1 });
  },
);

test('each operation is an endpoint, errors in a 200 count, and asking for a text does not', async (context) => {
  const candidate = await apolloShop(context, { total: () => Promise.reject(new Error('no total')) });
  const endpoints = { critical: ['POST /old/graphql', 'POST /old/graphql/query/GetUser'] };
  const route = { graphql: { paths: ['/api'] } };
  const { gw, read } = await gatewaysInRelease(context, { weight: 100, candidate, endpoints, route });
  const url = `${gw.url}/graphql`;
  for (const body of [getUser, { query: GET_CART }, { query: ADD_ITEM }, [getUser, { query: GET_CART }], '{'])
    await post(url, body);
  const cold = await post(url, { operationName: 'Cold', extensions: persisted('query Cold { a }') });
  expect(cold.json.errors[0].message).toBe('PersistedQueryNotFound');
  for (const path of ['/api', '/old/graphql', '/rest'])
    for (const body of [getUser, { query: GET_CART }]) await post(gw.url + path, body);

  const window = (await read()).candidate;
  expect(Object.fromEntries(Object.entries(window.endpoints).map(([name, part]) => [name, part.statuses]))).toEqual({
    'POST /graphql/query/GetUser': { 200: 1 },
    'POST /graphql/query/GetCart': { 'graphql error': 1 },
    'POST /graphql/mutation/AddItem': { 200: 1 },
    'POST /graphql/batch': { 'graphql error': 1 },
    'POST /graphql/persisted/Cold': { 200: 1 },
    'POST /graphql': { 400: 1 },
    'POST /api/query/GetUser': { 200: 1 },
    'POST /api/query/GetCart': { 'graphql error': 1 },
    'POST /old/graphql/query/GetUser': { 200: 1 },
    'POST /old/graphql': { 'graphql error': 1 },
    'POST /rest': { 200: 2 },
  });
  expect(window.errors).toBe(4);
});

test('a stored document that the candidate lacks is its error, since no client can supply it', async (context) => {
  const { gw, read, candidate } = await gatewaysInRelease(context, { weight: 100 });
  candidate.answer = () => ({ body: '{"errors":[{"message":"PersistedQueryNotFound"}]}' });
  await post(`${gw.url}/graphql`, { documentId: 'sha256:ab' });
  expect((await read()).candidate.statuses).toEqual({ 'graphql error': 1 });
});

test('names that clients make up take bounded room', async (context) => {
  const { gw, read } = await gatewaysInRelease(context, { weight: 0, route: { endpoints: { limit: 5 } } });
  for (let i = 0; i < 30; i++) await post(`${gw.url}/graphql`, { query: `query Q${i} { a }` });
  const counts = requestsBy((await read()).stable.endpoints);
  expect([Object.keys(counts).length, counts['(other)']]).toEqual([6, 25]);
});

const LARGE = `{"data":"${randomBytes(2 ** 20).toString('hex')}","errors":[{"message":"late"}]}`;

test.for([
  ['large', { 'content-type': 'application/json' }, LARGE],
  ['large and compressed', { 'content-type': 'application/json', 'content-encoding': 'gzip' }, gzipSync(LARGE)],
  ['an event stream', { 'content-type': 'text/event-stream' }, 'data: {"data":1}\n\ndata: {"errors":[{}]}\n\n'],
])('errors at the end of a reply that is %s count, for a user and for a copy', async ([, headers, body], context) => {
  const bytes = Buffer.from(body);
  const held = [];
  const stable = await recorder(context, (_, response) => {
    response.writeHead(200, headers).write(bytes.subarray(0, 10));
    held.push(response);
  });
  const shadow = await recorder(context, (_, response) => response.writeHead(200, headers).end(bytes));
  const gw = await mirroringGateway(context, stable, { upstream: shadow.url });
  const reply = await request(`${gw.url}/graphql?query=%7Ba%7D`);
  // The user has the start of the reply before the upstream has sent the rest.
  await once(reply.body, 'readable');
  held[0].end(bytes.subarray(10));
  expect(Buffer.from(await reply.body.arrayBuffer()).equals(bytes)).toBe(true);
  await gw.counts('shadow_requests_total', '"error"', 1);
  await until('the error', async () => (await gw.route('/counts')).stable.statuses['graphql error'] === 1);
});

test('the upstream gets each body as it was sent, and need not wait for the end of it', async (context) => {
  const [stable, shadow] = [await recorder(context), await recorder(context)];
  const gw = await mirroringGateway(context, stable, { upstream: shadow.url, methods: ['POST'] });
  const query = '{"query":"{ a }"}';
  const bodies = [
    [JSON.stringify({ query: '{ a }', variables: { text: 'x'.repeat(500_000) } })],
    [randomBytes(3 * 2 ** 20), { 'content-type': 'multipart/form-data; boundary=b' }],
    [randomBytes(100), { 'content-encoding': 'gzip' }],
    [gzipSync(query), { 'content-encoding': 'gzip' }],
  ];
  for (const [body, more] of bodies) {
    const headers = { 'content-type': 'application/json', ...more };
    expect(await (await request(`${gw.url}/graphql`, { method: 'POST', body, headers })).body.text()).toBe('ok');
    expect(stable.seen.at(-1).body.equals(Buffer.from(body))).toBe(true);
  }

  const head = 'Host: a\r\nContent-Type: application/json\r\nExpect: 100-continue\r\nTransfer-Encoding: chunked';
  const client = rawConnection(context, gw.url, `POST /graphql HTTP/1.1\r\n${head}\r\n\r\n`);
  await until('100 Continue', () => client.text.includes('100 Continue'));
  client.socket.write(`5\r\n${query.slice(0, 5)}\r\n`);
  await until('the upstream has the request', () => stable.open === 1);
  client.socket.write(`c\r\n${query.slice(5)}\r\n0\r\n\r\n`);
  await compared(gw, 2);
  expect(stable.seen.at(-1).body.toString()).toBe(query);
  expect(shadow.seen.map(({ body }) => body)).toEqual([gzipSync(query), Buffer.from(query)]);
  expect((await gw.found()).skipped).toEqual({ unreadable: 2, 'too-large': 1 });
});

test('exclude leaves out one query, and graphql: false makes every operation a plain POST', async (context) => {
  const answer = (_, response) => json(response, { errors: [{}] });
  const [stable, shadow] = [await recorder(context, answer), await recorder(context, answer)];
  const mirror = { upstream: shadow.url, methods: ['POST'], exclude: ['/graphql/query/GetUser'] };
  const gw = await mirroringGateway(context, stable, mirror);
  await post(`${gw.url}/graphql`, getUser);
  expect((await gw.found()).skipped).toEqual({ path: 1 });
  await gw.reload({ routes: [{ name: 'a', upstream: stable.url, graphql: false, mirror }] });
  await post(`${gw.url}/graphql`, { query: ADD_ITEM });
  await compared(gw, 1);
  expect(shadow.seen.map(({ body }) => JSON.parse(body).query)).toEqual([ADD_ITEM]);
  expect((await gw.route('/counts')).stable.statuses).toEqual({ 'graphql error': 1, 200: 1 });
});

test('over HTTP/2 too, a query is copied, a mutation is not, and errors count', async (context) => {
  const stable = await apolloShop(context, { total: () => Promise.reject(new Error('no total')) });
  const shadow = await apolloShop(context);
  const gw = await mirroringGateway(context, stable, { upstream: shadow.url, methods: ['POST'] });
  const client = http2Client(context, gw.url);
  const headers = { ':path': '/graphql', 'content-type': 'application/json' };
  for (const query of [ADD_ITEM, GET_CART]) await client.call(headers, JSON.stringify({ query }));
  await client.call({ ':path': `/graphql?${new URLSearchParams({ query: '{ user(id: 1) { id } }' })}` });
  await compared(gw, 2);
  expect(shadow.ran).toEqual({ 'cart copy': 1, 'user copy': 1 });
  expect((await gw.route('/counts')).stable.statuses).toEqual({ 200: 2, 'graphql error': 1 });
  expect((await gw.found()).fields.map(({ route, path }) => `${route} ${path}`)).toContain(
    'POST /graphql/query/GetCart $.errors',
  );
});

test('no example shows a credential from the variables', async (context) => {
  const echo = (more) => (_, response) => json(response, { data: { greeting: `open sesame${more}`, colour: more } });
  const [stable, shadow] = [await recorder(context, echo(' red')), await recorder(context, echo(' blue'))];
  const gw = await mirroringGateway(context, stable, { upstream: shadow.url });
  await post(`${gw.url}/graphql`, { query: '{ a }', variables: { login: { password: 'open sesame' } } });
  await compared(gw, 1);
  const found = JSON.stringify(await gw.found());
  expect([found.includes('blue'), found.includes('sesame')]).toEqual([true, false]);
});

test("a file's queries are replayed, and nothing else that it posted", async (context) => {
  const [stable, candidate] = [await apolloShop(context), await apolloShop(context)];
  const posted = (path, body) => ({
    request: {
      method: 'POST',
      url: `https://shop.test${path}`,
      postData: { mimeType: 'application/json', text: JSON.stringify(body) },
    },
  });
  const entries = [posted('/graphql', getUser), posted('/graphql', { query: ADD_ITEM }), posted('/orders', getUser)];
  const requests = [
    ...parseRequests(JSON.stringify({ log: { entries } })),
    ...parseRequests(
      ['{ cart { total } }', ADD_ITEM].map((query) => `/graphql?query=${encodeURIComponent(query)}`).join('\n'),
    ),
  ];
  expect(requests).toHaveLength(2);
  const [settings] = standingMirrors.parse({ upstream: candidate.url });
  const order = { requests, stable: [stable.url], candidate: [candidate.url], settings, patterns: [], rate: 50 };
  const routes = new Set();
  let before;
  await until('both were replayed', async () => {
    const { view, state } = await replayForAWhile({ ...order, ms: 600, before, signal: context.signal });
    before = state;
    for (const { route } of view.ledger.groups) routes.add(route);
    return state.answered.length === 2;
  });
  expect([...routes].sort()).toEqual(['GET /graphql/query/cart', 'POST /graphql/query/GetUser']);
  expect(Object.keys(candidate.ran).sort()).toEqual(['cart copy', 'user copy']);
});
