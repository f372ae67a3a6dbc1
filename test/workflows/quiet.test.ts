// Evidence for quiet services. These tests shorten the times and widen the tolerances; `npm run bench -- quiet` has neither.
import { until } from '../support/helpers.mjs';
import { asText, recordIfAsked } from '../support/histories.mjs';
import { shop, shopUsers } from '../support/quiet-service.mjs';
import { actions, scenario } from '../support/release-test.mjs';
import { call } from '../support/servers.mjs';

const TOKEN = 'Bearer user-token-1234567890';
const REPLAY = { rate: 60, hold: '1s' };
const STEPS = { canary: { steps: [25, 50], hold: '1s', warmup: '0s' }, bake: 0 };

async function quietShop({ world, context }, { release, answer, perSecond = 4, ...options } = {}) {
  const [stableAt, candidateAt] = [await shop(context), await shop(context, { answer, seed: 2 })];
  const w = await world({
    stableAt,
    candidateAt,
    rate: 0,
    release: { ...STEPS, replay: REPLAY, ...release },
    ...options,
  });
  const users = shopUsers(context, w.gateway.url, perSecond, { headers: { authorization: TOKEN } });
  await users.burst(100);
  return Object.assign(w, { shoppers: users });
}

const busiestSecond = (requests) =>
  Math.max(...requests.map(({ at }) => requests.filter((other) => other.at >= at && other.at < at + 1000).length));

scenario(
  'L1: a replay gives the evidence, sends no write, keeps to its rate, and leaves no credential behind',
  async ({ world, context, expect }) => {
    const w = await quietShop({ world, context });
    await call(`${w.gateway.url}/products/7`, { headers: { 'x-http-method-override': 'DELETE' } });
    await w.start();
    const status = await w.outcome();
    expect(status).toMatchObject({ outcome: 'promoted', steps: [{ replay: true, state: 'passed' }, {}, {}] });
    const { replayed, distinct, live } = status.evidence;
    expect(status.reason).toContain(
      `on ${live} live requests and ${replayed} replays of ${distinct} different requests`,
    );
    expect(live).toBeLessThan(100);

    const copies = w.candidate.copies();
    expect(copies.length).toBeGreaterThanOrEqual(replayed);
    expect(new Set(copies.map(({ url }) => url)).size).toBeGreaterThanOrEqual(distinct);
    expect(copies.at(-1).at).toBeLessThanOrEqual(w.candidate.live()[0].at + 100);
    for (const sent of [copies, w.stable.copies()]) {
      expect(
        new Set(sent.map(({ method, url, headers }) => `${method} ${url === '/products/7'} ${headers.authorization}`)),
      ).toEqual(new Set([`GET false ${TOKEN}`]));
    }
    expect(busiestSecond(copies)).toBeLessThanOrEqual(REPLAY.rate * 1.5);
    expect(w.shoppers.failed).toBe(0);
    expect(asText(await w.handle.fetchHistory())).not.toContain('user-token');
    await recordIfAsked('replayed', w.handle);
  },
);

for (const [fault, answer, reason] of [
  ['fails every request', () => ({ status: 500 }), /error rate/],
  ['fails one endpoint', ({ url }) => url.startsWith('/search') && { status: 500 }, /error rate/],
  [
    'answers one endpoint wrongly',
    ({ url }) => url.startsWith('/search') && { body: { path: 0, at: Date.now() } },
    /differ at \$\.path in GET \/search/,
  ],
]) {
  scenario(`a version that ${fault} meets no user`, async ({ world, context, expect }) => {
    const w = await quietShop({ world, context }, { answer });
    await w.start();
    expect(await w.outcome()).toMatchObject({ outcome: 'rolled-back', reason: expect.stringMatching(reason) });
    expect(w.candidate.live()).toEqual([]);
    expect(w.shoppers.failed).toBe(0);
  });
}

scenario(
  'a version that fails only writes passes the replay, and is caught by live traffic',
  async ({ world, context, expect }) => {
    const release = { gate: { endpoints: { critical: ['POST /orders'] } }, bake: '1h' };
    const w = await quietShop(
      { world, context },
      { release, perSecond: 9, answer: ({ method }) => method === 'POST' && { status: 500 } },
    );
    await w.start();
    expect(await w.outcome()).toMatchObject({ outcome: 'rolled-back', steps: [{ state: 'passed' }, {}, {}, {}] });
  },
);

scenario(
  'the replay stops if stable suffers, and the steps then need their full evidence',
  async ({ world, context, expect }) => {
    const w = await quietShop({ world, context }, { release: { replay: { ...REPLAY, hold: '1h' } } });
    await w.start();
    await until('the replay is under way', () => w.stable.copies().length > 50);
    w.stable.answer = ({ headers }) => headers['x-slipway-shadow'] && { ms: 600 };
    const status = await w.reaches('canary');
    expect(status.steps[0].state).toBe('skipped');
    expect(status.audit.find(({ action }) => action === 'passed over').reason).toMatch(
      /replay was stopped, since stable failed or was slow/,
    );
    const sent = w.stable.copies().length;
    expect((await w.reaches(({ reason }) => /insufficient evidence on/.test(reason))).step).toBe(2);
    expect(w.stable.copies().length).toBe(sent);
  },
);

scenario(
  'the requests can come from a file, whose credentials stay on the worker',
  async ({ world, context, expect }) => {
    const w = await quietShop({ world, context }, { route: { sample: false }, release: { approval: 'steps' } });
    await expect(w.client.dryRun(w.request())).rejects.toThrow(/has sample: false/);
    const entryOf = (method, path) => ({
      request: { method, url: `https://shop.test${path}`, headers: [{ name: 'Cookie', value: 'sid=recorded-secret' }] },
    });
    const entries = [
      entryOf('GET', '/from-file?token=query-secret'),
      entryOf('GET', '/products/1234'),
      entryOf('DELETE', '/products/1234'),
    ];
    w.spec.release.replay = { ...REPLAY, file: `${w.files.dir}/missing.har` };
    await expect(w.client.dryRun(w.request())).rejects.toThrow(/missing.har: there is no such file/);
    w.spec.release.replay.file = w.files.write('shop.har', { log: { entries } });

    await w.start();
    expect((await w.reaches('awaiting-approval')).evidence).toMatchObject({ distinct: 2 });
    const sent = new Set(
      w.candidate.copies().map(({ method, url, headers }) => `${method} ${headers.host}${url} ${headers.cookie}`),
    );
    expect([...sent].sort()).toEqual([
      'GET shop.test/from-file?token=query-secret sid=recorded-secret',
      'GET shop.test/products/1234 sid=recorded-secret',
    ]);
    w.candidate.answer = () => ({ body: { path: 'wrong', at: Date.now() } });
    expect(await w.outcome()).toMatchObject({
      outcome: 'rolled-back',
      reason: expect.stringContaining('mismatch rate'),
    });
    expect(asText(await w.handle.fetchHistory())).not.toMatch(/recorded-secret|query-secret/);
    await recordIfAsked('replayed-from-file', w.handle);
  },
);

scenario(
  'L1: without a replay, a dry run and the start both say how long it will take',
  async ({ world, context, expect }) => {
    const w = await world({ rate: 0, spec: { release: {} } });
    const users = shopUsers(context, w.gateway.url, 2);
    await until('some users have come', () => users.sent >= 10);
    const { stdout } = await w.releaseCli('v2', '--dry-run').exited;
    expect(stdout).toMatch(/step 1 at 5%, for at least 1m: about \d+m/);
    expect(stdout).toMatch(/Warning: at [12](\.\d)? requests? a second, .* add `replay: \{\}`/);
    await w.start();
    expect((await w.reaches('canary')).audit[1]).toMatchObject({
      action: 'warning',
      reason: expect.stringContaining('replay: {}'),
    });
  },
);

scenario('L2: shadow steps that are too small to give evidence are passed over', async ({ world, context, expect }) => {
  const release = {
    replay: undefined,
    shadow: { steps: [0.5, 1, 100], hold: '1s', maxMismatch: '10%' },
  };
  const w = await quietShop({ world, context }, { release, perSecond: 40 });
  await w.start({ shadowOnly: true });
  const status = await w.outcome();
  expect(status.outcome).toBe('passed');
  expect(status.steps.map(({ state }) => state)).toEqual(['skipped', 'skipped', 'passed']);
  expect(actions(status).filter((action) => action.startsWith('passed'))).toEqual([
    'passed over',
    'passed over',
    'passed',
    'passed',
  ]);
});

scenario(
  'a replay that was passed over is no pass for a release that has nothing else',
  async ({ world, context, expect }) => {
    const w = await quietShop({ world, context });
    w.stable.answer = ({ headers }) => headers['x-slipway-shadow'] && { status: 429 };
    w.candidate.answer = w.stable.answer;
    await w.start({ shadowOnly: true });
    expect(await w.outcome()).toMatchObject({
      outcome: 'inconclusive',
      reason: expect.stringContaining('the replay was stopped'),
    });
  },
);

scenario(
  'with several processes, the one that has the sample gets the whole rate',
  async ({ world, context, expect }) => {
    const [stableAt, candidateAt] = [await shop(context), await shop(context)];
    const w = await world({
      stableAt,
      candidateAt,
      rate: 0,
      ownGateway: true,
      config: { workers: 2 },
      release: { replay: { rate: 20, hold: '1h' } },
    });
    await call(`${w.gateway.url}/products/1`);
    await w.start();
    await until('it has reached its rate', () => busiestSecond(candidateAt.copies()) > 12, { every: 500 });
    expect(busiestSecond(candidateAt.copies())).toBeLessThanOrEqual(30);
    await w.client.steer(w.service, 'rollback');
    expect((await w.gateway.route('/mirrors')).mirrors).toEqual([]);
  },
);
