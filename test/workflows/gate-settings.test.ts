// The gate's settings and its custom metrics, with the real gate under real traffic.
import { ONE_STEP, scenario, weightsSet } from '../support/release-test.mjs';
import { receiver, sendTraffic, serve } from '../support/servers.mjs';

const vector = (...values) => [
  200,
  {
    status: 'success',
    data: { resultType: 'vector', result: values.map((value, i) => ({ metric: { i: `${i}` }, value: [1, value] })) },
  },
];

// Prometheus is mocked, since a real one cannot be made to give these replies. test/integration has the real one.
scenario('each way that a query can give no number is named, and none passes', async ({ world, expect, context }) => {
  let reply = vector();
  const prometheus = await receiver(context, ({ text }) =>
    new URLSearchParams(text).get('query') === 'time()'
      ? [200, { status: 'success', data: { resultType: 'scalar', result: [1, `${Date.now() / 1000}`] } }]
      : reply,
  );
  const metrics = {
    prometheus: { url: prometheus.url, preset: 'none', delay: 0 },
    custom: [{ name: 'queue', query: 'depth', max: 10, every: '1s' }],
  };
  const w = await world({ release: ONE_STEP, spec: { metrics } });
  await w.start();
  await w.reaches((status) => status.reason.includes('no data for queue'));
  for (const [next, named] of [
    [vector(), 'an empty result'],
    [vector('NaN'), 'gave NaN'],
    [vector('-Inf'), 'gave -Inf'],
    [vector('+Inf'), 'gave +Inf'],
    [vector('1', '2'), 'gave 2 series'],
    [[503, 'overloaded'], 'answered 503: overloaded'],
    [[200, { ...vector('1')[1], warnings: ['a store is down'] }], 'warned: a store is down'],
    [[200, '<html>log in</html>'], 'answered 200: <html>'],
  ]) {
    reply = next;
    const status = await w.reaches((now) => now.reason.includes(named));
    expect(status).toMatchObject({ phase: 'canary', reason: expect.stringContaining('no data for queue: ') });
  }
  const report = await w.client.report(w.service);
  expect(JSON.parse(JSON.stringify(report))).toEqual(report);

  reply = [200, { ...vector('1')[1], warnings: ['PromQL info: metric might not be a counter'] }];
  expect((await w.outcome()).outcome).toBe('promoted');
});

scenario('a trickle of requests at 5% is insufficient evidence', async ({ world, expect, context }) => {
  const w = await world({ rate: 0, release: { canary: { steps: [5, 50], hold: '1s', warmup: '0s' }, timeout: '4s' } });
  sendTraffic(context, w.gateway.url, 0.5);
  await w.start();
  const status = await w.outcome();
  expect(status).toMatchObject({
    outcome: 'inconclusive',
    reason: expect.stringContaining('no verdict within 4s: insufficient evidence'),
  });
  expect(weightsSet(status)).toEqual([5]);
});

for (const [gate, outcome, reason] of [
  [{}, 'rolled-back', /^share of unsuccessful replies is 100%.*status 429/],
  [{ errorStatuses: ['5xx', 429] }, 'rolled-back', /^error rate is 100%/],
  [{ tolerance: { errors: '3%', latencyFloor: '2s', statuses: '100%' } }, 'promoted', /passed every gate/],
]) {
  scenario(
    `with ${JSON.stringify(gate)}, a candidate that answers 429 is ${outcome}`,
    async ({ world, expect, context }) => {
      const candidateAt = await serve(context, (_, response) => response.writeHead(429).end());
      const w = await world({ candidateAt, release: { ...ONE_STEP, gate } });
      await w.start();
      expect(await w.outcome()).toMatchObject({ outcome, reason: expect.stringMatching(reason) });
    },
  );
}
