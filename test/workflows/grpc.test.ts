// Releases of a real gRPC service, whose client keeps one connection to the gateway.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { grpcShop, shopClient, shopLoad } from '../support/grpc-shop.mjs';
import { scratch, until } from '../support/helpers.mjs';
import { asText } from '../support/histories.mjs';
import { planRelease } from '../support/plans.mjs';
import { ONE_STEP, scenario } from '../support/release-test.mjs';
import { STATUS_POLL_MS } from '../support/world.mjs';

const SEARCH = { methods: ['shop.v1.Catalog/Search'] };
const SHADOW = { steps: [100], hold: '1s', maxMismatch: '3%', grpc: SEARCH };
const REPLAY = { rate: 100, hold: '1s', maxMismatch: '3%', repeats: 10, grpc: SEARCH };

async function shopWorld({ world, context }, release, { change, reflection, perSecond = 200, ...options } = {}) {
  const [stableAt, candidateAt] = [await grpcShop(context, { reflection }), await grpcShop(context, { change })];
  const route = { protocol: 'http2' };
  const w = await world({ stableAt, candidateAt, rate: 0, route, release: { ...ONE_STEP, ...release }, ...options });
  return Object.assign(w, { load: perSecond > 0 && shopLoad(context, w.gateway.url, perSecond) });
}

const wrongPrice = (item, method) => void (method === 'GetItem' && item.price.minorUnits++);

scenario(
  'a good version passes a replay and the shadow, and is promoted with no call lost',
  async ({ expect, ...t }) => {
    const w = await shopWorld(t, { replay: REPLAY, shadow: SHADOW });
    await w.start();
    const { outcome, steps, evidence } = await w.outcome();
    expect(outcome).toBe('promoted');
    expect(steps.map(({ state }) => state)).toEqual(['passed', 'passed', 'passed']);
    expect(evidence.replayed).toBeGreaterThan(50);
    const { sent, ...load } = await w.load.stop();
    expect(load).toEqual({ failed: [], keptConnection: true });
    expect([...w.stable.seen, ...w.candidate.seen].filter(({ marker }) => marker === 'user')).toHaveLength(sent);
    expect(w.candidate.calls('user').Buy).toBeGreaterThan(0);
    const extra = [...w.stable.seen, ...w.candidate.seen].filter(({ marker }) => ['copy', 'repeat'].includes(marker));
    expect(new Set(extra.map(({ method }) => method))).toEqual(new Set(['GetItem', 'Search']));

    const before = w.stable.calls('user');
    expect(await shopClient(t.context, w.gateway.url).call('Buy')).toBe(0);
    expect(w.stable.calls('user')).toEqual(before);
  },
);

scenario(
  'a version that fails a method with 5% of the calls is rolled back, and it is named',
  async ({ expect, ...t }) => {
    const change = (_, method) => (method === 'Buy' ? { code: 13 } : undefined);
    const w = await shopWorld(t, { canary: { steps: [50], hold: '1h', warmup: '0s' } }, { change });
    await w.start();
    const { outcome, reason } = await w.outcome();
    expect(outcome).toBe('rolled-back');
    expect(reason).toContain('POST /shop.v1.Catalog/Buy');
    const { failed, keptConnection } = await w.load.stop();
    expect(failed).toEqual(Array(w.candidate.calls('user').Buy).fill('Buy'));
    expect(keptConnection).toBe(true);
    expect((await w.gateway.route()).weight).toBe(0);
  },
);

scenario('a version that returns a wrong field is stopped in the shadow', async ({ expect, ...t }) => {
  const w = await shopWorld(t, { shadow: SHADOW }, { change: wrongPrice, config: { workers: 2 } });
  const file = join(w.files.dir, 'report.md');
  const { json } = await w.releaseCli('v2', '--json', '--report', file).exited;
  expect(json().outcome).toBe('rolled-back');
  expect(json().reason).toContain('$.price.minorUnits in POST /shop.v1.Catalog/GetItem');
  expect(await w.load.stop()).toMatchObject({ failed: [], keptConnection: true });
  expect(w.candidate.calls('user')).toEqual({});
  expect(Object.keys(w.candidate.calls('copy')).sort()).toEqual(['GetItem', 'Search']);
  const report = readFileSync(file, 'utf8');
  expect(report).toMatch(/4250[\s\S]*4251/);
  expect(report).toMatch(/shop\.v1\.Catalog\/Buy \| grpc-method/);
  expect(report).toMatch(/shop\.v1\.Catalog\/Watch \| grpc-stream/);
});

scenario('a replay of a file’s calls finds the wrong field, and sends no write', async ({ expect, ...t }) => {
  const lines = ['GetItem', 'Buy'].map((name) =>
    JSON.stringify({ grpc: `shop.v1.Catalog/${name}`, message: { itemId: 987654 } }),
  );
  const file = scratch(t.context).write('calls.jsonl', lines.join('\n'));
  const change = (item, method) => void (item.itemId === 987654 && wrongPrice(item, method));
  const w = await shopWorld(t, { replay: { ...REPLAY, file } }, { change, perSecond: 0 });
  await w.start();
  expect((await w.outcome()).reason).toContain('$.price.minorUnits in POST /shop.v1.Catalog/GetItem');
  for (const side of [w.stable, w.candidate]) expect(Object.keys(side.calls('copy'))).toEqual(['GetItem']);
  expect(asText(await w.handle.fetchHistory())).not.toContain('987654');
});

scenario('with no schema the shadow does not pass, and says what to do', async ({ expect, ...t }) => {
  const shadow = { ...SHADOW, grpc: { methods: ['shop.v1.Catalog/GetItem'] } };
  const w = await shopWorld(t, { shadow }, { reflection: false });
  await w.start();
  const status = await w.reaches(({ steps }) => steps[0].candidate?.requests > 400);
  expect(status.phase).toBe('shadow');
  expect(status.reason).toMatch(/no-schema.* stable has no reflection; turn on reflection in stable, or give/);
  expect(JSON.stringify(status.audit)).toContain('in release.shadow, gRPC replies that differ');
});

scenario(
  'a shadow that meets only calls that it may not copy names them, with the remedy',
  async ({ expect, ...t }) => {
    const w = await shopWorld(t, { shadow: { steps: [100], methods: ['POST'] } }, { perSecond: 0 });
    const { call } = shopClient(t.context, w.gateway.url);
    await w.start();
    const advice = 'list it in grpc.methods; stable was called with shop.v1.Catalog/Buy';
    await until(advice, async () => (await call('Buy')) === 0 && (await w.status()).reason.includes(advice), {
      every: STATUS_POLL_MS,
    });
    expect(w.candidate.seen).toEqual([]);
  },
);

scenario('a listed method that cannot be copied is refused before any traffic moves', async ({ expect, ...t }) => {
  const shadow = { grpc: { methods: ['/shop.v1.Catalog/search'] } };
  for (const [route, error] of [
    [
      { protocol: 'http2' },
      "lists shop.v1.Catalog/search, which stable's schema lacks; it has, for example, shop.v1.Catalog/Search",
    ],
    [{}, 'give the route protocol: http2'],
  ]) {
    const w = await shopWorld(t, { shadow }, { route, perSecond: 0 });
    expect(planRelease(w.request()).format).toBe(7);
    await w.start();
    expect((await w.outcome()).reason).toContain(error);
    expect((await w.gateway.route()).fence).toBeNull();
  }
});
