// What a release's mirror finds in real replies, judged as the worker judges it.
import { randomBytes, randomInt } from 'node:crypto';
import { test } from 'vitest';
import { limitsAt } from '../../src/analysis/gate/limits.js';
import { judgeMismatches } from '../../src/analysis/shadow/mismatch.js';
import { summariseShadow } from '../../src/analysis/shadow/summary.js';
import { parseSpec } from '../../src/index.js';
import { mirrorOrder } from '../../src/release/shadow.js';
import { shadowView } from '../../src/spec/admin-api/mirrors.js';
import { providerOf } from '../support/endpoint-counts.mjs';
import { split } from '../support/gateways.mjs';
import { until } from '../support/helpers.mjs';
import { json, mirroringGateway, recorder } from '../support/mirroring.mjs';
import { call } from '../support/servers.mjs';

const LIMITS = limitsAt(50, { steps: [50] });
const word = (n) => `w${n.toString(26).replace(/\d/g, (digit) => 'qrstuvwxyz'[digit])}`;
const token = () => randomBytes(16).toString('hex');

/** Starts two versions and a gateway that copies every request. Both answer with `answer(seen, response, isCandidate)`. */
async function shadowOf(context, answer, shadow = {}) {
  const [stable, candidate] = await Promise.all(
    [false, true].map((isCandidate) => recorder(context, (seen, response) => answer(seen, response, isCandidate))),
  );
  const gw = await mirroringGateway(context, stable);
  const { release } = parseSpec({
    service: 'a',
    release: { shadow: { repeats: 100, maxInFlight: 5000, timeout: '1m', ...shadow } },
  });
  const mirror = mirrorOrder({ settings: release, traffic: {} }, 100);
  const write = split({ stable, candidate, weight: 0, mirror, leaseMs: 600_000 });
  write.candidate.endpoints = { patterns: [] };
  await gw.write(write);

  const send = (paths, options) => Promise.all(paths.map((path) => call(gw.url + path, options)));
  async function judge() {
    const found = summariseShadow([shadowView.parse(await gw.route('/comparisons'))]);
    return { ...judgeMismatches(found, 1, LIMITS, 1).result, ...found };
  }
  /** Sends the paths again and again, until the judgement meets `isDone`. */
  async function judgedAfter(paths, isDone, options) {
    let last;
    const tryAgain = async () => {
      await send(paths, options);
      last = await judge();
      return isDone(last);
    };
    await until(() => `the shadow has its result, and not: ${last?.reason}`, tryAgain, {
      every: 150,
      timeout: 150_000,
    });
    return last;
  }
  return { stable, candidate, gw, send, judge, judgedAfter };
}

const times = (count, path = '/') => Array(count).fill(path);
const wrongPaths = ({ summary }) =>
  summary.fields
    .filter(({ verdict }) => verdict === 'mismatch')
    .map(({ path }) => path)
    .sort();
const conditionsOf = ({ headers }) => Object.keys(headers).filter((name) => /^(if-|range)/.test(name));

/** Answers as a file server does. The two versions have the same bytes under different ETags. */
function tagged({ url, headers }, response, isCandidate) {
  const etag = isCandidate ? '"new"' : '"old"';
  if (isCandidate && url === '/fails') return response.writeHead(500).end();
  if (headers['if-match'] && headers['if-match'] !== etag) return response.writeHead(412).end();
  if (headers['if-none-match'] === etag || headers['if-modified-since']) return response.writeHead(304, { etag }).end();
  if (headers.range && headers['if-range'] === etag) return response.writeHead(206, { etag }).end('{');
  json(response, { price: isCandidate && url === '/wrong' ? 2 : 1, ...(url === '/noisy' && { id: token() }) });
}
const CACHED = { headers: { 'if-none-match': '"old"' } };

test.concurrent('a reply to a validator is no mismatch, and is left out of the statuses and latency', async (context) => {
  const { expect } = context;
  const { candidate, gw, send, judge } = await shadowOf(context, tagged, { repeats: 0 });
  const conditions = [
    CACHED.headers,
    { 'If-Modified-Since': new Date(0).toUTCString() },
    { 'if-match': '"other"' },
    { 'if-range': '"old"', range: 'bytes=0-0' },
    { 'if-range': '"other"', range: 'bytes=0-0' },
  ];
  const statuses = [];
  for (const headers of conditions) statuses.push((await send(['/'], { headers }))[0].status);
  expect(statuses).toEqual([304, 304, 412, 206, 200]);
  await send(['/fails'], CACHED);
  await gw.counts('shadow_comparisons_total', '', 6);
  expect(candidate.seen.flatMap(conditionsOf)).toEqual([]);
  expect(await judge()).toMatchObject({
    step: { compared: 1, mismatched: 0 },
    reason: expect.stringContaining('4 conditional'),
  });
  const copies = await gw.route('/copies');
  expect([copies.stable.statuses, copies.candidate.statuses]).toEqual([
    { 200: 1, 304: 1 },
    { 200: 1, 500: 1 },
  ]);
});

test.concurrent('traffic that is all conditional still passes a good version, and stops a wrong one', async (context) => {
  const { expect } = context;
  const { stable, gw, judgedAfter } = await shadowOf(context, tagged);
  const good = await judgedAfter(times(20, '/noisy'), ({ verdict }) => verdict !== 'wait', CACHED);
  expect(good).toMatchObject({ verdict: 'pass', step: { mismatched: 0 } });
  expect(Object.keys((await gw.route('/copies')).stable.statuses)).toEqual(['200']);
  expect(stable.seen.filter(({ marker }) => marker).flatMap(conditionsOf)).toEqual([]);
  const bad = await judgedAfter(times(5, '/wrong'), ({ verdict }) => verdict === 'fail', CACHED);
  expect(bad.reason).toMatch(/\$\.price/);
});

test.concurrent('a conditional write is copied only if stable has carried it out', async (context) => {
  const { candidate, gw, send, judge } = await shadowOf(context, tagged, { methods: ['PUT', 'DELETE'] });
  for (const etag of ['"stale"', '"old"']) {
    await send(['/'], { method: 'PUT', headers: { 'if-match': etag }, body: etag });
    await send(['/'], { method: 'DELETE', headers: { 'if-match': etag } });
  }
  await gw.counts('shadow_comparisons_total', 'result="match"', 2);
  context.expect(candidate.seen.map(({ method, body }) => method + body).sort()).toEqual(['DELETE', 'PUT"old"']);
  context.expect((await judge()).summary.skipped).toEqual({ conditional: 2 });
});

test.concurrent('a wrong field among 1,000 noisy ones, and a wrong key among 1,000, are stopped by name', async (context) => {
  const noisy = (keyOf) => Object.fromEntries(Array.from({ length: 1000 }, (_, i) => [keyOf(i), randomInt(1e5, 1e6)]));
  const { judgedAfter } = await shadowOf(context, (_, response, isCandidate) =>
    json(response, {
      rates: { ...noisy((i) => 1000 + i), 1500: 7 + isCandidate },
      quotes: noisy(word),
      total: 100 + isCandidate,
    }),
  );
  const result = await judgedAfter(times(2), (found) => found.verdict === 'pass' || wrongPaths(found).length >= 2);
  context.expect(result.verdict).toBe('fail');
  context.expect(wrongPaths(result)).toEqual(['$.rates["1500"]', '$.total']);
  context.expect(JSON.stringify(result.summary).length).toBeLessThan(20_000);
});

test.concurrent('an endpoint that is wrong in all 10 of its replies is stopped by name, though they are under the limit', async (context) => {
  const { expect } = context;
  const { gw, send, judge, judgedAfter } = await shadowOf(context, ({ url }, response, isCandidate) =>
    json(response, { total: isCandidate && url === '/refunds' ? 0 : 1 }),
  );
  for (let i = 0; i < 24; i++) await send(times(50));
  await gw.counts('shadow_comparisons_total', 'result="match"', 1200);
  await send(times(2, '/refunds'));
  await until('both are compared', async () => (await gw.metric('shadow_comparisons_total', 'undecided')) === 2);
  expect(await judge()).toMatchObject({
    verdict: 'wait',
    reason: expect.stringMatching(/^possible harm: GET \/refunds/),
  });
  await send(times(8, '/refunds'));
  const { reason } = await judgedAfter([], ({ verdict }) => verdict === 'fail');
  expect(reason).toMatch(/^GET \/refunds differs at \$\.total in 10 of its 10 replies, and stable agreed with itself/);
});

test.concurrent('an endpoint that shares a template with others is named, even if its wrong field is their noise', async (context) => {
  const { send, judgedAfter } = await shadowOf(context, ({ url }, response, isCandidate) =>
    json(response, { total: url === '/api/refunds' ? Number(isCandidate) : randomInt(1e5, 1e6) }),
  );
  const crowd = Array.from({ length: 30 }, (_, i) => `/api/${word(i)}`);
  await judgedAfter(
    crowd,
    ({ summary }) =>
      summary.fields.some(({ route, verdict }) => route === 'GET /api/{name}' && verdict === 'noise') ||
      summary.compared > 200,
  );
  await send(crowd);
  const { reason } = await judgedAfter([...crowd.slice(20), '/api/refunds'], ({ verdict }) => verdict === 'fail');
  context.expect(reason).toContain('GET /api/refunds');
});

test.concurrent('tokens that go empty or constant count in JSON, HTML and headers, and no token leaves the gateway', async (context) => {
  const { expect } = context;
  const fixed = token();
  let served = 1e6;
  const { gw, judgedAfter } = await shadowOf(context, ({ url }, response, isCandidate) => {
    const csrf = isCandidate ? '' : token();
    const count = isCandidate ? served - 1e6 : ++served;
    if (url === '/json') return json(response, { csrf, id: token(), at: new Date().toISOString(), count });
    response.writeHead(200, { 'content-type': 'text/html', location: `/next?state=${isCandidate ? fixed : token()}` });
    response.end(`<form><input name="csrf" id="${token()}" value="${csrf}"><p>${token()}</p></form>`);
  });
  const result = await judgedAfter(
    [...times(5, '/json'), ...times(5, '/html')],
    (found) => wrongPaths(found).length >= 3,
  );
  expect(result.verdict).toBe('fail');
  expect(
    result.summary.fields
      .filter(({ verdict }) => verdict === 'mismatch')
      .map(({ path, kind, examples }) => [path, kind, examples[0].candidate])
      .sort(),
  ).toEqual([
    ['$.csrf', 'shape', '(empty)'],
    ['body form > input=csrf (@value)', 'shape', '(empty)'],
    ['header location', 'shape', '(does not vary)'],
  ]);
  const sent = JSON.stringify(await gw.route('/comparisons'));
  expect(sent).not.toMatch(/[\da-f]{32}/);
  // A worker of version 0.7.0 would refuse the whole view.
  expect(sent).not.toContain('"kind":"shape"');
});

test.concurrent('ids with an extension make one template, and one endpoint of the gate', async (context) => {
  const { gw, send } = await shadowOf(context, (_, response) => json(response, {}));
  for (const id of ['abc12345', 7, 8, 12345, 'index'])
    await send([`/shop/products/${id}${id === 'abc12345' ? '' : '.json'}`]);
  await gw.counts('shadow_comparisons_total', '', 5);
  const names = ['index.json', '{id}', '{n}.json'].map((last) => `GET /shop/products/${last}`);
  context.expect((await gw.route('/comparisons')).ledger.groups.map(({ route }) => route).sort()).toEqual(names);
  const { endpoints } = (await providerOf([gw.admin], {}, '/copies').read()).window.candidate;
  context.expect(Object.keys(endpoints).sort()).toEqual(names);
});
