// A gRPC service on grpc-js, and its users, for the tests of the shadow and the replay of gRPC calls.
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import { root } from './helpers.mjs';

const definition = loadSync(join(root, 'test/fixtures/protobuf/shop.proto'), { longs: Number });
const { Catalog } = grpc.loadPackageDefinition(definition).shop.v1;

/** The shop's descriptor set, as grpc-js describes it: with relative type names, and no imports. */
export const shopDescriptorSet = Buffer.from(
  definition['shop.v1.Item'].fileDescriptorProtos
    .reduce((writer, file) => writer.tag(1, WireType.LengthDelimited).bytes(file), new BinaryWriter())
    .finish(),
);

/** No two replies have the same bytes: each has an id and a time of its own, and its map in any order. */
function itemFor({ itemId = 0 }) {
  const stock = Math.random() < 0.5 ? { north: 3, south: 4 } : { south: 4, north: 3 };
  const servedAt = { seconds: Math.floor(Date.now() / 1000), nanos: (Date.now() % 1000) * 1e6 };
  const price = { minorUnits: 4250, currency: 'EUR' };
  return { itemId, price, stock, traceId: randomUUID(), servedAt, ownerName: 'Ada' };
}

/**
 * Starts one version of the shop. `change(item, method)` may edit a reply, or return `{ code }` to fail the call.
 * `reflection` is `v1` (with v1alpha), `v1alpha` or false, and fails while `failsReflection` is set.
 * `seen` has each call's method, marker and metadata.
 */
export async function grpcShop(
  { onTestFinished },
  { change = () => undefined, reflection = 'v1', failsReflection } = {},
) {
  const self = { change, failsReflection, seen: [] };
  const record = (method, metadata) => {
    self.seen.push({ method: method.path.split('/')[2], marker: metadata['x-slipway-shadow'] ?? 'user', metadata });
  };
  const interceptor = (method, call) =>
    new grpc.ServerInterceptingCall(call, {
      start: (next) =>
        next({
          onReceiveMetadata(metadata, pass) {
            record(method, metadata.getMap());
            if (self.failsReflection && method.path.includes('Reflection')) call.sendStatus({ code: 14, details: '' });
            else pass(metadata);
          },
        }),
    });
  const unary =
    (method) =>
    ({ request }, reply) => {
      const item = itemFor(request);
      const { code } = self.change(item, method) ?? {};
      reply(code ? { code, details: `failed in call ${randomUUID()}` } : null, item);
    };
  const server = new grpc.Server({ interceptors: [interceptor] });
  server.addService(Catalog.service, {
    GetItem: unary('GetItem'),
    Search: unary('Search'),
    Buy: unary('Buy'),
    Watch(call) {
      for (let i = 0; i < 3; i++) call.write(itemFor(call.request));
      call.end();
    },
    Upload: (call, reply) => call.resume().on('end', () => reply(null, itemFor({}))),
  });
  const reflector = new ReflectionService(definition);
  if (reflection) (reflection === 'v1alpha' ? reflector.v1Alpha : reflector).addToServer(server);
  const port = await promisify(server.bindAsync.bind(server))('127.0.0.1:0', grpc.ServerCredentials.createInsecure());
  onTestFinished(() => server.forceShutdown());

  /** Counts the calls of each method that had a marker: `user`, `copy`, `repeat` or `schema`. */
  self.calls = (wanted) => {
    const counts = {};
    for (const { method, marker } of self.seen) if (marker === wanted) counts[method] = (counts[method] ?? 0) + 1;
    return counts;
  };
  return Object.assign(self, { url: `http://127.0.0.1:${port}` });
}

/** Connects a client of the shop, with one connection of its own. `call` resolves to the call's status code. */
export function shopClient({ onTestFinished }, url) {
  const options = { 'grpc.use_local_subchannel_pool': 1, 'grpc.enable_retries': 0, 'grpc.enable_http_proxy': 0 };
  const client = new Catalog(new URL(url).host, grpc.credentials.createInsecure(), options);
  onTestFinished(() => client.close());
  const call = (method, itemId = 1, more = {}) =>
    new Promise((resolve) => {
      const done = (error) => resolve(error?.code ?? 0);
      if (method === 'Watch') client.Watch({ itemId }).on('error', done).on('end', done).resume();
      else if (method !== 'Upload') client[method]({ itemId, ...more }, done);
      else {
        const upload = client.Upload(done);
        upload.write({ itemId });
        upload.end({ itemId });
      }
    });
  return { call, channel: client.getChannel() };
}

/** Of every twenty calls, one is a search, one a purchase and one a stream. */
const methodAt = (nth) => ({ 5: 'Search', 10: 'Buy', 15: 'Watch' })[nth % 20] ?? 'GetItem';

/**
 * Sends calls at a steady rate on one connection. `stop` waits for the open ones, and resolves to how many were sent,
 * the methods of those that failed, and whether the connection lasted.
 */
export function shopLoad(context, url, perSecond) {
  const { call, channel } = shopClient(context, url);
  const result = { sent: 0, failed: [], keptConnection: true };
  const open = new Set();
  let isWatching = false;
  const send = async () => {
    const method = methodAt(result.sent++);
    if ((await call(method, result.sent % 7)) !== 0) result.failed.push(method);
    if (isWatching) return;
    isWatching = true;
    channel.watchConnectivityState(grpc.connectivityState.READY, Infinity, () => {
      result.keptConnection = false;
    });
  };
  const timer = setInterval(() => {
    for (let i = 0; i < perSecond / 20; i++) {
      const sending = send().then(() => open.delete(sending));
      open.add(sending);
    }
  }, 50);
  context.onTestFinished(() => clearInterval(timer));
  return {
    async stop() {
      clearInterval(timer);
      await Promise.all(open);
      return { ...result };
    },
  };
}
