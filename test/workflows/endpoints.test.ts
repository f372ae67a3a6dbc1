// What a verdict rests on, through a real gateway: endpoints, statuses, and the default tolerances.
import { renderReport } from '../../src/index.js';
import { until } from '../support/helpers.mjs';
import { ONE_STEP, scenario } from '../support/release-test.mjs';
import { call, sendTraffic } from '../support/servers.mjs';

const DEFAULT_TOLERANCES = { gate: { tolerance: {} } };

scenario(
  'a good version is promoted at the default tolerances, and the result says on what',
  async ({ world, context, expect }) => {
    const w = await world({ rate: 200, release: { ...ONE_STEP, ...DEFAULT_TOLERANCES, bake: '1s' } });
    sendTraffic(context, w.gateway.url, 20, '/items/7?token=hunter2');
    await w.start();
    const status = await w.outcome();
    expect(status).toMatchObject({ outcome: 'promoted', reason: 'the candidate passed every gate', neverServed: [] });
    expect(status.endpoints.map(({ endpoint }) => endpoint)).toEqual(['GET /', 'GET /items/{n}']);
    const judged = status.endpoints.reduce((total, { candidate }) => total + candidate, 0);
    expect(judged).toBeGreaterThan(500);
    expect(judged).toBeLessThanOrEqual(w.candidate.served);
  },
);

scenario('a version that answers 404 to everything is rolled back, naming the status', async ({ world, expect }) => {
  const w = await world({ candidate: { statusOf: () => 404 } });
  await w.start();
  expect(await w.outcome()).toMatchObject({ outcome: 'rolled-back', reason: expect.stringContaining('status 404') });
});

scenario(
  'a broken endpoint with 1.5% of the traffic begins the reason, in every report',
  async ({ world, context, expect }) => {
    const statusOf = ({ url }) => (url.startsWith('/refunds') ? 500 : undefined);
    const w = await world({
      rate: 200,
      candidate: { statusOf },
      release: { canary: { steps: [50], hold: '1h', warmup: '0s' } },
    });
    sendTraffic(context, w.gateway.url, 3, '/refunds/12');
    await w.start();
    const reasonStart = 'GET /refunds/{n} fails with status 500';
    expect(await w.outcome()).toMatchObject({
      outcome: 'rolled-back',
      reason: expect.stringMatching(/^GET \/refunds\/\{n\} fails with status 500: /),
    });
    const report = await w.client.report(w.service);
    for (const format of ['html', 'md', 'json', 'xml'])
      expect(renderReport(report, format).replace('&#123;n&#125;', '{n}')).toContain(reasonStart);
  },
);

scenario(
  'a critical endpoint is waited for, and one that the candidate never served is named',
  async ({ world, expect }) => {
    const gate = { endpoints: { critical: ['POST /checkout'] } };
    const w = await world({ release: { ...ONE_STEP, gate } });
    await w.start();
    await w.reaches((status) => status.reason.includes('has not yet served POST /checkout, which is critical'));
    // Each try has a path of its own, so that the one that reaches stable has never reached the candidate.
    const words = ['export', 'import', 'search', 'basket', 'orders', 'account', 'stock', 'review', 'offers', 'help'];
    const paths = words.flatMap((word) => [`/${word}`, `/${word}/list`, `/${word}/recent`]);
    const tryNext = async (path = paths.pop()) => (await call(w.gateway.url + path)).text === 'v1' && path;
    const unserved = `GET ${await until('a request has reached stable', () => tryNext())}`;
    const checkOut = async () => (await call(`${w.gateway.url}/checkout`, { method: 'POST' })).text === 'v2';
    await until('a checkout has reached the candidate', checkOut);

    expect(await w.outcome()).toMatchObject({
      outcome: 'promoted',
      reason: `the candidate passed every gate; it never served ${unserved}`,
      neverServed: [unserved],
    });
    expect(renderReport(await w.client.report(w.service), 'md')).toContain(`| ${unserved} | never served |`);
  },
);

scenario("a check's own requests pass no step", async ({ world, expect }) => {
  const statusOf = ({ url }) => (url === '/ping' ? 200 : 500);
  const w = await world({ rate: 0, candidate: { statusOf, delayMs: 1 }, release: { ...ONE_STEP, timeout: '6s' } });
  const checks = { service: w.service, probes: { ping: { http: { url: `${w.gateway.url}/ping` } } } };
  w.cli(['check', w.files.write('check.json', checks), '--duration', '1m', '--rate', '150']);
  await until('the check is under way', () => w.stable.served > 10);
  await w.start();
  const status = await w.outcome();
  expect(status).toMatchObject({
    outcome: 'inconclusive',
    reason: expect.stringContaining("apart from Slipway's own"),
  });
  expect(status.endpoints).toEqual([expect.objectContaining({ endpoint: 'GET /ping (probe)', errors: 0 })]);
  expect(status.endpoints[0].candidate).toBeGreaterThan(100);
});

scenario('gate.endpoints is refused where the gateway does not count by endpoint', async ({ world, expect }) => {
  const w = await world({
    rate: 0,
    route: { endpoints: { limit: 0 } },
    release: { gate: { endpoints: { exclude: ['/health'] } } },
  });
  await w.start();
  expect(await w.outcome()).toMatchObject({
    outcome: 'not-started',
    reason: expect.stringContaining('endpoints.limit set to 0'),
  });
});
