// A standing mirror of gRPC calls, between real grpc-js servers and clients.

import { once } from 'node:events';
import { createServer } from 'node:http2';
import { expect, inject, test } from 'vitest';
import { writeFrame } from '../../src/analysis/protobuf/frames.js';
import { findMethod, linkDescriptors } from '../../src/analysis/protobuf/link.js';
import { schemaOf } from '../../src/analysis/protobuf/schema.js';
import { messageToJson } from '../../src/analysis/protobuf/to-json.js';
import { fetchReply } from '../../src/gateway/http-client/fetch-reply.js';
import { reflectFiles } from '../../src/gateway/mirror/grpc/reflection.js';
import { Upstream } from '../../src/gateway/routing/upstream.js';
import { loadTlsClientOptions } from '../../src/gateway/tls.js';
import { gateway, inFrontOf } from '../support/gateways.mjs';
import { grpcShop, shopClient, shopDescriptorSet } from '../support/grpc-shop.mjs';
import { scratch, until } from '../support/helpers.mjs';

const METHODS = ['GetItem', 'Search', 'Buy', 'Watch', 'Upload'];
const listing = (...names) => ({ grpc: { methods: names.map((name) => `shop.v1.Catalog/${name}`) } });

async function mirrored(context, settings, { stable: ofStable, candidate: ofCandidate, route, config } = {}) {
  const [stable, candidate] = [await grpcShop(context, ofStable), await grpcShop(context, ofCandidate)];
  const mirror = { upstream: candidate.url, ...settings };
  const routeTo = ({ url }) => ({ name: 'a', upstream: url, protocol: 'http2', mirror, ...route });
  const gw = await gateway(context, { shutdownTimeout: 0, routes: [routeTo(stable)], ...config });
  const clients = Array.from({ length: 2 * (config?.workers ?? 1) }, () => shopClient(context, gw.url));
  /** Calls these methods again and again, until what the mirror has found passes the check. */
  const callUntil = (methods, check) => {
    let found;
    const isDone = async () => {
      for (const { call } of clients) for (const method of methods) expect(await call(method)).toBe(0);
      [found] = (await gw.route('/mirrors')).mirrors;
      return check(found) && found;
    };
    return until(() => `${check}; it found ${JSON.stringify(found)}`, isDone, { timeout: 30_000 });
  };
  return { stable, candidate, gw, routeTo, callUntil };
}

const having = (verdict, { fields }) => fields.filter((field) => field.verdict === verdict);

test.for([
  ['reflection', 'v1'],
  ['the older reflection', 'v1alpha'],
  ['a descriptor set', false],
])('with %s, only safe unary calls are copied, and the others are named', async ([, reflection], context) => {
  const route = reflection ? {} : { descriptorSet: scratch(context).write('shop.binpb', shopDescriptorSet) };
  const settings = { methods: ['POST'], headers: { 'x-tenant': 'blue' }, ...listing('Se*') };
  const { stable, candidate, callUntil } = await mirrored(context, settings, { stable: { reflection }, route });
  const found = await callUntil(METHODS, ({ compared }) => compared >= 8);
  expect(Object.keys(candidate.calls('copy')).sort()).toEqual(['GetItem', 'Search']);
  expect(found.grpc).toEqual({
    problems: [],
    leftOut: {
      'shop.v1.Catalog/Buy': 'grpc-method',
      'shop.v1.Catalog/Watch': 'grpc-stream',
      'shop.v1.Catalog/Upload': 'grpc-stream',
    },
  });
  expect([...new Set(found.fields.map(({ path }) => path))].filter((path) => path !== '$.servedAt')).toEqual([
    '$.traceId',
  ]);
  const asked = stable.seen.filter(({ marker }) => marker === 'schema');
  expect(asked.map(({ metadata }) => metadata['x-tenant'])).toEqual(reflection ? ['blue', 'blue'] : []);
});

test("a rewritten call is looked up by the upstream's name, and reflection gets the route's headers", async (context) => {
  const route = { rewrite: { pathPrefix: '/shop.v1.Catalog/Buy' }, match: { path: '/shop.v1.Catalog/GetItem' } };
  const requestHeaders = { set: { 'x-tenant': 'green' } };
  const { stable, candidate, callUntil } = await mirrored(context, {}, { route: { ...route, requestHeaders } });
  const found = await callUntil(['GetItem'], ({ grpc }) => grpc);
  expect(found.grpc.leftOut).toEqual({ 'shop.v1.Catalog/Buy': 'grpc-method' });
  expect(candidate.calls('copy')).toEqual({});
  expect(stable.seen.find(({ marker }) => marker === 'schema').metadata['x-tenant']).toBe('green');
});

test('several workers learn the noise, find a wrong field and a wrong status, and redact', async (context) => {
  const change = (item, method) => {
    if (method === 'Search') return { code: 5 };
    return void Object.assign(item, { ownerName: 'Grace', price: { ...item.price, minorUnits: 4251 } });
  };
  const settings = { repeats: 100, redact: ['owner_name'], ...listing('Search') };
  const route = { descriptorSet: scratch(context).write('shop.binpb', shopDescriptorSet) };
  const { stable, callUntil } = await mirrored(context, settings, {
    candidate: { change },
    route,
    config: { workers: 2 },
  });
  const found = await callUntil(
    METHODS,
    (seen) =>
      having('mismatch', seen).filter(({ examples }) => examples.length > 0).length >= 3 &&
      having('noise', seen).length > 0,
  );
  const wrong = having('mismatch', found).map(({ route, path, examples: [one] }) => [
    route,
    path,
    one.stable,
    one.candidate,
  ]);
  expect(wrong.sort()).toEqual([
    ['POST /shop.v1.Catalog/GetItem', '$.ownerName', '[redacted]', '[redacted]'],
    ['POST /shop.v1.Catalog/GetItem', '$.price.minorUnits', '4250', '4251'],
    ['POST /shop.v1.Catalog/Search', 'grpc-status', '0 OK', '5 NOT_FOUND'],
  ]);
  expect(having('noise', found).map(({ path }) => path)).toContain('$.traceId');
  expect(Object.keys(stable.calls('repeat')).sort()).toEqual(['GetItem', 'Search']);
});

test('with no schema nothing that differs is a match, a listed stream is dropped, and a new stable is asked again', async (context) => {
  const settings = listing('Search', 'Upload', 'Watch');
  const { candidate, gw, routeTo, callUntil } = await mirrored(context, settings, { stable: { reflection: false } });
  const found = await callUntil(METHODS, ({ uncompared }) => uncompared['no-schema'] >= 10);
  expect(found.compared).toBe(0);
  expect(found.grpc.leftOut).toMatchObject({
    'shop.v1.Catalog/GetItem': 'grpc-method',
    'shop.v1.Catalog/Search': 'no-schema',
    'shop.v1.Catalog/Watch': 'grpc-stream',
    'shop.v1.Catalog/Upload': 'grpc-stream',
  });
  expect(candidate.calls('copy')).not.toHaveProperty('Upload');
  expect(found.grpc.problems).toEqual([expect.stringMatching(/stable has no reflection; turn on reflection/)]);
  expect(gw.logged.filter(({ problem }) => problem === found.grpc.problems[0])).toHaveLength(1);

  await gw.reload({ routes: [routeTo(await grpcShop(context))] });
  const later = await callUntil(['GetItem'], ({ compared }) => compared > 0);
  expect(later.grpc.problems).toEqual([
    expect.stringMatching(/Upload, which is a stream/),
    expect.stringMatching(/Watch/),
  ]);
});

test('reflection that fails is tried again, and nothing is copied meanwhile', async (context) => {
  const stable = { failsReflection: true };
  const w = await mirrored(context, listing('Search'), { stable });
  const found = await w.callUntil(['Search'], ({ grpc }) => grpc?.problems.length > 0);
  expect(found.grpc.problems[0]).toMatch(/^no gRPC call is copied, .* stable answered reflection with status 14/);
  expect(w.candidate.seen).toEqual([]);
  w.stable.failsReflection = false;
  expect((await w.callUntil(['Search'], ({ compared }) => compared > 0)).grpc).toBeUndefined();
});

test.for([
  ['syntax = "proto3";', /is not a binary descriptor set; make it with protoc/],
  ['', /describes no gRPC method/],
])('a descriptor set of %j is refused', async ([content, error], context) => {
  const descriptorSet = scratch(context).write('shop.binpb', content);
  await expect(inFrontOf(context, await grpcShop(context), { descriptorSet })).rejects.toThrow(error);
});

function connect(context, url) {
  const upstream = new Upstream(url, { ...loadTlsClientOptions(undefined, {}), protocol: 'http2' });
  context.onTestFinished(() => upstream.pool.destroy());
  return { upstream, headers: [], signal: AbortSignal.timeout(60_000) };
}

test('reflection that never ends is given up at a limit of size', async (context) => {
  const server = createServer().on('stream', (stream) => {
    const send = () => stream.write(Buffer.alloc(2 ** 20), (error) => error || send());
    stream.on('error', () => undefined).respond({ 'content-type': 'application/grpc' });
    send();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  context.onTestFinished(() => void server.close());
  await expect(reflectFiles(connect(context, `http://127.0.0.1:${server.address().port}`))).rejects.toThrow(
    /over 32 MiB/,
  );
});

test('the schema of Temporal’s own frontend decodes its replies, with no unknown field', async (context) => {
  const target = connect(context, `http://${inject('temporal').address}`);
  const { methods, descriptors } = schemaOf(await reflectFiles(target));
  const registry = linkDescriptors(descriptors.bytes);
  expect([...methods.keys()].filter((name) => !findMethod(registry, name))).toEqual([]);
  expect(methods.get('grpc.health.v1.Health/Watch').isStream).toBe(true);

  const name = 'temporal.api.workflowservice.v1.WorkflowService/ListNamespaces';
  const headers = ['content-type', 'application/grpc', 'te', 'trailers'];
  const call = { method: 'POST', target: `/${name}`, headers, body: writeFrame(new Uint8Array()) };
  const { body } = await fetchReply(target.upstream.pool, call, target.signal);
  const json = messageToJson(findMethod(registry, name).output, body.subarray(5), registry);
  expect(json).not.toContain('"#');
  expect(JSON.parse(json).namespaces.find(({ namespaceInfo }) => namespaceInfo.name === 'default')).toMatchObject({
    namespaceInfo: { state: 'NAMESPACE_STATE_REGISTERED' },
    config: { workflowExecutionRetentionTtl: expect.stringMatching(/^\d+s$/) },
  });
});
