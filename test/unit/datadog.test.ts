// Datadog as the gate's provider, on a mock that evaluates the queries, and on a clock that the tests move.
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { doctorActivities } from '../../activities/doctor/activities.js';
import { metricsActivities } from '../../activities/metrics/activities.js';
import { endpointOf } from '../../activities/metrics/datadog/endpoints.js';
import { validateWindow } from '../../src/analysis/gate/decision/validation.js';
import { emptySample, merge, quantile } from '../../src/analysis/gate/sample.js';
import { sum } from '../../src/common/lists.js';
import { offsetOf } from '../../src/doctor/clocks.js';
import { problemFrom, warningFrom } from '../../src/doctor/remedies.js';
import { harnessFor } from '../../src/plugin/testing/contract.js';
import { estimateTimes } from '../../src/release/estimate.js';
import { parseSpec } from '../../src/runtime/specs.js';
import { failureOf, metricsContract } from '../support/contracts.mjs';
import { clientsOf, mockDatadog } from '../support/datadog.mjs';
import { planRelease } from '../support/plans.mjs';

const START = Date.UTC(2030, 0, 1, 12);
const DELAY = 120;
const at = (seconds) => START + 1000 * seconds;

beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'], now: START }));
afterEach(() => void vi.useRealTimers());

/** Starts a mock in which stable served before the start. Times are seconds since then. */
async function setUp(context, settings, release) {
  const datadog = await mockDatadog(context);
  const trace = (second, more) => datadog.trace({ version: 'v2', at: at(second), ...more });
  trace(-200, { version: 'v1', count: 50 });
  const provider = () => clientsOf(datadog, settings, release).provider();
  let cursor;
  /** Reads when the points up to `second` have settled, with a new client as each activity does. */
  async function readTo(second, shiftedAt) {
    vi.setSystemTime(at(second + DELAY));
    const shift = shiftedAt ?? (cursor ? undefined : 0);
    const reading = await provider().read(cursor, shift === undefined ? undefined : Date.now() - at(shift));
    cursor = JSON.parse(JSON.stringify(reading.cursor));
    if (reading.window) expect(validateWindow({ ...reading.window, weight: 50 })).toBeUndefined();
    return { ...reading, ...reading.window };
  }
  return { datadog, trace, provider, readTo };
}

function expectPartsToAddUp({ endpoints, ...whole }) {
  const { requests, errors, statuses, latency } = Object.values(endpoints).reduce(merge, emptySample());
  expect({ requests, errors, latency }).toEqual({ ...whole, statuses: undefined });
  expect(whole.statuses).toMatchObject(statuses);
}

metricsContract('datadog', async (context) => {
  const datadog = await mockDatadog(context);
  datadog.trace({ version: 'v1', at: at(-200) });
  const clock = setInterval(() => {
    datadog.trace({ version: 'v1' });
    vi.setSystemTime(Date.now() + 10_000);
  }, 20);
  context.onTestFinished(() => clearInterval(clock));
  return {
    spec: { metrics: { datadog: { url: datadog.url } } },
    env: datadog.env,
    serve(requests, errors) {
      datadog.trace({ version: 'v2', count: requests - errors, lateMs: 60_000 });
      datadog.trace({ version: 'v2', count: errors, status: 500, lateMs: 90_000 });
    },
    stop: datadog.close,
  };
});

describe('a window', () => {
  test("has each side's statuses, errors, latency and endpoints, from one call", async (context) => {
    const { datadog, trace, readTo } = await setUp(context, { env: 'prod' }, { errorStatuses: ['503', '429'] });
    trace(1, { version: 'v1', count: 90, ms: 10 });
    trace(1, { version: undefined, count: 10, ms: 10 });
    trace(2, { count: 6, resource: 'GET /items/{id}', ms: 100 });
    for (const status of [429, 500, 503]) trace(3, { status, resource: 'POST /checkout', ms: 40_000 });
    trace(3, { status: 404, resource: 'GET 404', ms: 100 });
    for (const other of [{ env: 'staging' }, { service: 'cart' }, { span: 'http.request' }]) trace(4, other);

    const { stable, candidate, seconds, gaps } = await readTo(10);
    expect({ seconds, gaps }).toEqual({ seconds: 10, gaps: [] });
    expect(stable).toMatchObject({ requests: 100, errors: 0 });
    expect(candidate).toMatchObject({
      requests: 10,
      errors: 2,
      statuses: { 200: 6, 404: 1, 429: 1, 500: 1, 503: 1 },
      endpoints: {
        'GET /items/_id': { requests: 6, errors: 0 },
        'POST /checkout': { requests: 3, errors: 2 },
        '(other)': { statuses: { 404: 1 } },
      },
    });
    expect(Math.abs(quantile(stable, 0.5) - 10)).toBeLessThan(2);
    expect(Math.abs(quantile(candidate.endpoints['GET /items/_id'], 0.5) - 100)).toBeLessThan(20);
    expect(candidate.latency.counts.at(-1)).toBe(3);
    expectPartsToAddUp(candidate);

    datadog.calls.length = 0;
    trace(12, {});
    for (const second of [15, 20, 22, 29]) await readTo(second);
    expect(datadog.calls).toHaveLength(1);
  });

  test.for([
    ['v1', { requests: 100, errors: 0 }],
    ['named-otherwise', { requests: 120, errors: 20 }],
    [null, { requests: 120, errors: 20 }],
  ])(
    'counts a third version as stable only if stable, which is %s, is not found',
    async ([stableVersion, stable], context) => {
      const { trace, readTo } = await setUp(context, {}, { stableVersion });
      trace(1, { version: 'v1', count: 100 });
      trace(1, { version: 'rolled-back', count: 20, status: 500 });
      expect((await readTo(10)).stable).toMatchObject(stable);
    },
  );

  test("goes by the tracer's mark where a span has no status", async (context) => {
    const { trace, readTo } = await setUp(context);
    trace(1, { status: null, count: 8 });
    trace(1, { status: null, count: 2, error: true });
    expect((await readTo(10)).candidate).toMatchObject({ requests: 10, errors: 2, statuses: { 200: 8, 0: 2 } });
  });

  test('leaves out the point of a shift, and one that has not settled', async (context) => {
    const { trace, readTo } = await setUp(context);
    for (const [i, second] of [1, 11, 21, 31, 41].entries()) trace(second, { count: 10 ** i, lateMs: 119_000 });
    expect(await readTo(19, 4)).toMatchObject({ pending: true, gaps: [] });
    expect((await readTo(29)).candidate.requests).toBe(10);
    expect((await readTo(50, 35)).candidate.requests).toBe(10_000);
  });

  test('counts no request twice while Datadog widens its points, and narrows them again', async (context) => {
    const { datadog, trace, readTo } = await setUp(context);
    for (let second = -120; second < 300; second++) trace(second, {});
    const windows = [];
    for (let second = 10; second <= 260; second += 10) {
      datadog.minStepMs = second > 20 && second <= 240 ? 60_000 : 10_000;
      const { window, gaps, cursor } = await readTo(second);
      expect(gaps).toEqual([]);
      if (window) windows.push([(cursor.at - START) / 1000, window.seconds, window.candidate.requests]);
    }
    const tenSeconds = (end) => [end, 10, 10];
    const aMinute = (end) => [end, 60, 60];
    expect(windows).toEqual([
      ...[10, 20].map(tenSeconds),
      ...[120, 180, 240].map(aMinute),
      ...[250, 260].map(tenSeconds),
    ]);
  });

  test('cannot pass after points came later than the delay, unless they were few and no errors', async (context) => {
    const { trace, readTo } = await setUp(context);
    for (let second = 0; second < 100; second += 10) trace(second, { count: 1000 });
    trace(0, { count: 5, lateMs: 125_000 });
    trace(0, { count: 300, lateMs: 155_000 });
    trace(10, { status: 500, lateMs: 165_000 });
    const gaps = [];
    for (let second = 10; second <= 80; second += 10) {
      const reading = await readTo(second);
      expect(reading.candidate.requests).toBe(1000);
      gaps.push(reading.gaps[0]?.replace(' reached Datadog too late to be judged; raise metrics.datadog.delay', ''));
    }
    expect(gaps).toEqual([...Array(4), '300 requests', undefined, '1 request', undefined]);
  });

  test('stays open while there are no requests, and then names their lack', async (context) => {
    const { trace, readTo } = await setUp(context);
    trace(1, { count: 7, lateMs: 135_000 });
    expect(await readTo(10)).toMatchObject({ pending: true });
    expect(await readTo(30)).toMatchObject({ seconds: 30, gaps: [], candidate: { requests: 7 } });
    const silent = await readTo(90);
    expect(silent.gaps).toEqual([expect.stringContaining('no requests to {service:checkout,env:prod}')]);
    expect(silent.window).toBeUndefined();
  });

  test('cannot pass until a backlog has been read', async (context) => {
    const { trace, readTo } = await setUp(context);
    for (const second of [1, 700]) trace(second, {});
    expect(await readTo(900)).toMatchObject({ gaps: ['catching up with Datadog'], candidate: { requests: 1 } });
    expect(await readTo(900)).toMatchObject({ gaps: [], seconds: 300, candidate: { requests: 1 } });
  });

  test('cannot pass without latency', async (context) => {
    const bySlot = await setUp(context, { sideTag: 'slot', candidate: 'b' });
    bySlot.trace(1, { count: 50, slot: 'b' });
    expect((await bySlot.readTo(10)).gaps).toEqual([expect.stringContaining('no latency for most of the requests')]);
    const coarse = await setUp(context, { buckets: ['1ms', '2ms'] });
    coarse.trace(1, { count: 50 });
    expect((await coarse.readTo(10)).gaps).toEqual([expect.stringContaining('no request within any bound')]);
  });

  const changed = (change) => (reply) => void change(reply.body.data.attributes);
  test.for([
    ['an error inside a 200', ({ body }) => ({ body: { ...body, errors: 'timed out' } }), 'with an error: timed out'],
    ['a 500', () => ({ status: 500, body: { errors: ['Internal Server Error'] } }), 'answered 500: Internal'],
    ['a reply with no data', () => ({ body: {} }), 'not the series of these queries'],
    ['values that are cut short', changed(({ values }) => values[0].pop()), 'not the series'],
    ['a series of no query', changed(({ series }) => (series[0].query_index = 99)), 'not the series'],
    ['a negative count', changed(({ values }) => values[0].fill(-1)), 'a negative count'],
  ])('is a gap after %s, and its requests are counted later', async ([, override, gap], context) => {
    const { datadog, trace, readTo } = await setUp(context, { span: 'express.request', env: 'prod' });
    for (const second of [1, 11]) trace(second, { count: 3 });
    datadog.override = override;
    const failed = await readTo(10);
    expect(failed.gaps).toEqual([expect.stringContaining(gap)]);
    expect(failed.window).toBeUndefined();
    datadog.override = undefined;
    expect(await readTo(20)).toMatchObject({ gaps: [], candidate: { requests: 6 } });
  });

  test('waits out a rate limit, as every other query of the account does', async (context) => {
    const { datadog, trace, readTo } = await setUp(context);
    trace(1, { count: 3 });
    datadog.override = () => ({ status: 429, headers: { 'X-RateLimit-Reset': '25' }, body: { errors: ['Too many'] } });
    expect((await readTo(10)).gaps).toEqual([expect.stringContaining('limited the rate of calls, for 25')]);
    datadog.override = undefined;
    expect((await readTo(30)).gaps).toEqual([expect.stringContaining('limited the rate of calls, for 5')]);
    await expect(clientsOf(datadog).load({ query: 'avg:a{*}' }).read()).rejects.toThrow('limited the rate');
    expect(datadog.calls).toHaveLength(1);
    expect(await readTo(35)).toMatchObject({ gaps: [], candidate: { requests: 3 } });
  });

  test("keeps a user's text as the value of a tag", async (context) => {
    const [version, service] = ['V2+É} by {host},*', 'Shop (EU) OR *'];
    const { trace, readTo } = await setUp(context, { service }, { version });
    trace(-200, { service, version: 'v1' });
    trace(1, { service, version, count: 4 });
    trace(1, { service: 'shop', version, count: 100 });
    expect(await readTo(10)).toMatchObject({ gaps: [], stable: { requests: 0 }, candidate: { requests: 4 } });
  });
});

describe('endpoints', () => {
  test.each([
    ['get_/items/:id', 'GET /items/:id'],
    ['get_api/users/_int:id_/', 'GET /api/users/_int:id_/'],
    ['post_/api/getuser/_id', 'POST /api/getUser/_id'],
    ['get_/_user/a', 'GET /~user/a'],
    ['userscontroller_show', 'userscontroller_show'],
    ['get', '(other)'],
    ['404', '(other)'],
  ])('the resource %s is %s', (resource, name) => {
    expect(endpointOf(resource, { critical: ['POST /api/getUser/{id}'], exclude: ['/~user/*'] })).toBe(name);
  });

  test('of too many, the critical and the failing are kept, and the excluded are pooled', async (context) => {
    const endpoints = { critical: ['POST /pay'], exclude: ['GET /health/*'] };
    const { trace, readTo } = await setUp(context, { buckets: ['1ms', '1s'] }, { endpoints });
    for (let i = 0; i < 300; i++) trace(1, { resource: `GET /page${i}`, count: 10 });
    for (let i = 0; i < 5; i++) trace(1, { resource: `GET /health/${i}`, status: 500 });
    trace(1, { resource: 'POST /pay' });
    trace(1, { resource: 'GET /rare', status: 500 });
    const { candidate } = await readTo(10);
    expect(Object.keys(candidate.endpoints)).toHaveLength(200);
    expect(candidate).toMatchObject({
      requests: 3007,
      endpoints: { 'POST /pay': {}, 'GET /rare': {}, 'GET /health/*': { errors: 5 }, '(other)': { errors: 0 } },
    });
    expectPartsToAddUp(candidate);
  });

  test('are read in less detail when a reply is too large', async (context) => {
    const { datadog, trace, provider, readTo } = await setUp(context, {}, { endpoints: { critical: ['/'] } });
    const limitTo = (most) => (reply) => {
      const byResource = reply.body.data.attributes.series.filter(({ group_tags }) => /resource/.test(group_tags));
      if (byResource.length > most) reply.body.padding = 'x'.repeat(5e6);
    };
    for (const second of [1, 11]) trace(second, { count: 30 });
    datadog.override = limitTo(5);
    expect(await provider().check()).toEqual([expect.stringContaining('latency is not judged by endpoint')]);
    const { candidate, gaps } = await readTo(10);
    expect([gaps, candidate.endpoints['GET /'].requests, sum(candidate.latency.counts)]).toEqual([[], 30, 30]);

    datadog.override = limitTo(0);
    await expect(provider().check()).rejects.toThrow('gate.endpoints needs counts');
    expect(await readTo(20)).toMatchObject({
      gaps: [expect.stringContaining('too many')],
      candidate: { requests: 30 },
    });
  });
});

describe('preflight', () => {
  test('is quiet with the defaults, and tells the present traffic', async (context) => {
    const { trace, provider } = await setUp(context);
    trace(-130, { version: 'v1', count: 60 });
    trace(-10, { version: 'v1', count: 1000 });
    expect(await provider().check()).toEqual([]);
    expect((await provider().recent(60_000)).requests).toBe(60);
  });

  test.for(['hapi', 'akka_http', 'laravel', 'symfony'])('finds the span of %s', async (framework, context) => {
    const { trace, provider } = await setUp(context, { service: 'cart' });
    trace(-130, { service: 'cart', version: 'v1', span: `${framework}.request`, count: 7 });
    trace(-130, { service: 'cart', version: 'v1', span: 'http.request', env: 'other' });
    expect((await provider().recent(60_000)).requests).toBe(7);
  });

  test('does not choose gRPC for a service that may serve HTTP too', async (context) => {
    const { trace, provider } = await setUp(context, { service: 'go' });
    for (const span of ['grpc.server', 'http.request']) trace(-200, { service: 'go', version: 'v1', span });
    await expect(provider().check()).rejects.toThrow('has the spans grpc.server and http.request; choose one');
  });

  test("refuses a web framework's span behind a GRPCRoute", async (context) => {
    const { provider } = await setUp(context, {}, { traffic: { grpcRoute: { namespace: 'shop' } } });
    await expect(provider().check()).rejects.toThrow(/is not gRPC's; add a metric of failed calls/);
  });

  test("adds the delay to the estimate of each step that has users' traffic", async (context) => {
    const { trace, provider } = await setUp(context);
    trace(-130, { version: 'v1', count: 60_000 });
    const traffic = { gateway: { admin: 'http://127.0.0.1:1' } };
    const spec = parseSpec({ service: 'checkout', traffic, release: { shadow: { steps: [100] } } });
    const plan = planRelease({ spec, version: 'v2', candidate: ['http://127.0.0.1:2'] });
    const { seconds } = await metricsActivities({ providerFor: provider }).estimateRelease({}, plan);
    const prompt = estimateTimes(plan, 1000).seconds;
    expect(seconds.map((one, i) => one - prompt[i])).toEqual([0, 130, 130, 130, 130, 130]);
  });

  test.for([
    ['two environments', {}, { env: 'staging' }, {}, 'has env prod and staging; choose one'],
    ['two spans', {}, { span: 'web.request' }, {}, 'has the spans web.request and express.request'],
    ['HTTP that may be served or called', { service: 'go' }, { service: 'go', span: 'http.request' }, {}, 'in Go, set'],
    ['an unknown service', { service: 'mistyped' }, {}, {}, 'no trace metrics of a known web framework'],
    ['an unknown span', { span: 'mistyped' }, {}, {}, 'no trace.mistyped.hits'],
    ['a wrong key', { appKey: { secret: 'DD_API_KEY' } }, {}, {}, '403: Forbidden: ***; check the site, both keys'],
    ['a missing key', { apiKey: { secret: 'OTHER' } }, {}, {}, 'SLIPWAY_SECRET_OTHER is missing'],
    ['versions with one tag', {}, {}, { version: 'V1' }, 'both sides would have the tag version:v1'],
    ['a side tag that latency lacks', { sideTag: 'slot' }, { slot: 'a' }, {}, 'latency has no tag slot'],
    ['a version with no tag', {}, {}, { version: '+' }, 'has no character that a tag'],
    [
      'a lack of statuses',
      { service: 'rpc' },
      { service: 'rpc', status: null },
      { errorStatuses: ['429'] },
      'no tag http',
    ],
    [
      'a lack of paths',
      { service: 'a' },
      { service: 'a', resource: 'A#b' },
      { endpoints: { exclude: ['/'] } },
      'a path',
    ],
  ])('refuses %s', async ([, settings, traced, release, message], context) => {
    const { trace, provider } = await setUp(context, settings, release);
    trace(-200, { version: 'v1', ...traced });
    expect((await failureOf((async () => provider().check())())).message).toContain(message);
  });

  test.for([
    ['a candidate that has served', { version: 'v2' }, 0, 'version:v2 already served 1 request'],
    ['a lack of versions', { version: undefined }, 0, 'have no tag version'],
    ['a lack of statuses', { status: null }, 0, 'the spans that the tracer marks as errors'],
    [
      'a service that is down',
      { at: at(-7200) },
      0,
      'no live series for trace.express.request.hits{service:cart,env:prod}',
    ],
    ['a wrong clock', {}, 60_000, "off Datadog's"],
  ])('warns of %s', async ([, traced, clockAheadMs, warning], context) => {
    const { datadog, trace, provider } = await setUp(context, { service: 'cart' });
    trace(-200, { service: 'cart', version: 'v1', ...traced });
    datadog.clockAheadMs = clockAheadMs;
    expect(await provider().check()).toEqual([expect.stringContaining(warning)]);
  });
});

describe('the doctor', () => {
  const topic = { check: 'metrics' };
  function readClock({ url, env }, settings) {
    const { adapters, registry, target } = harnessFor({ spec: { metrics: { datadog: { url, ...settings } } }, env });
    return doctorActivities(adapters, registry).readMetricsClock(target);
  }

  test.for(['apm', 'none'])("reads Datadog's clock with the preset %s", async (preset, context) => {
    const datadog = await mockDatadog(context);
    datadog.clockAheadMs = -45_000;
    expect(offsetOf(await readClock(datadog, { preset }))).toBe(-45_000);
  });

  test('words a wrong key alike for the clock and the series, so that it is reported once', async (context) => {
    const settings = { appKey: { secret: 'DD_API_KEY' } };
    const { datadog, provider } = await setUp(context, settings);
    const { message } = await failureOf(provider().check());
    expect((await failureOf(readClock(datadog, settings))).message).toBe(message);
    expect(problemFrom(topic, message).remedy).toBe('check the site, both keys, and the scope timeseries_query');
  });

  test('takes a lack of series for a problem, with a remedy that fits Datadog', async (context) => {
    const { provider } = await setUp(context, { span: 'express.request', env: 'mistyped' });
    expect((await provider().check()).map((message) => warningFrom(topic, message))).toMatchObject([
      { status: 'problem', remedy: expect.stringContaining('span, service and env in metrics.datadog') },
    ]);
  });
});

test('an empty section names the keys as secrets, and gives a plan that an older worker refuses by name', () => {
  const traffic = { gateway: { admin: 'http://127.0.0.1:1' } };
  const spec = parseSpec({ service: 'checkout', traffic, metrics: { datadog: null } });
  expect(planRelease({ spec, version: 'v2', candidate: ['http://127.0.0.1:2'] })).toMatchObject({
    format: 4,
    metrics: { datadog: { site: 'datadoghq.com', apiKey: { secret: 'DD_API_KEY' }, appKey: { secret: 'DD_APP_KEY' } } },
  });
});

test.each([
  [{ apiKey: 'abc' }, 'never the value itself'],
  [{ site: 'https://app.datadoghq.eu' }, 'must be a site such as'],
  [{ span: 'a{*}' }, 'must be the name of a span'],
  [{ sideTag: 'a,b' }, 'must be the name of a tag'],
  [{ interval: '15s' }, 'must be a multiple of 10s'],
  [{ buckets: ['2s', '1s'] }, 'must rise'],
])('the settings %j are refused', (datadog, message) => {
  expect(() => parseSpec({ service: 'checkout', metrics: { datadog } })).toThrow(message);
});
