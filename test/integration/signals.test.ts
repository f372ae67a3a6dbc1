import { test } from 'vitest';
import { alertmanager } from '../support/alertmanager.mjs';
import { backfilledPrometheus } from '../support/backfill.mjs';
import { adaptersFor } from '../support/contracts.mjs';
import { until } from '../support/helpers.mjs';
import { ONE_STEP, scenario } from '../support/release-test.mjs';
import { serve } from '../support/servers.mjs';
import { prometheus } from '../support/third-party.mjs';

const MIB = 2 ** 20;
const ALL = { cpu: {}, memory: {}, restarts: {} };

/**
 * Starts a version that exports process metrics as a Prometheus client library would. It idles at a tenth of a core.
 */
async function version(context) {
  const self = { cpuMs: 2, startedAt: 1e9, queue: 0 };
  let busyMs = 0;
  const since = Date.now();
  const server = await serve(context, ({ url }, response) => {
    if (url !== '/metrics') {
      busyMs += self.cpuMs;
      return setTimeout(() => response.end('ok'), 20);
    }
    const series = {
      process_cpu_seconds_total: (busyMs + (Date.now() - since) / 10) / 1000,
      process_resident_memory_bytes: 200 * MIB,
      process_start_time_seconds: self.startedAt,
      queue_depth: self.queue,
    };
    return response.end(
      Object.entries(series)
        .map((line) => `${line.join(' ')}\n`)
        .join(''),
    );
  });
  return Object.assign(self, server);
}

async function worldWithPrometheus({ world, context }, release, metrics) {
  const stableAt = await version(context);
  const candidateAt = await version(context);
  const server = await prometheus(context, { stable: stableAt.url, candidate: candidateAt.url }, { interval: '250ms' });
  const spec = { metrics: { prometheus: { url: server.url, preset: 'none', delay: '200ms' }, ...metrics } };
  return world({ stableAt, candidateAt, release, spec });
}

scenario('CPU for each request rolls back a wasteful version, and all three let the same one through', async (t) => {
  const release = { ...ONE_STEP, shadow: { steps: [25], hold: '1s', maxMismatch: '10%' } };
  const w = await worldWithPrometheus(t, ONE_STEP, { resources: { ...ALL, every: '1s' } });
  w.candidate.cpuMs = 20;
  t.expect((await w.outcome((await w.start()).id)).reason).toMatch(
    /^CPU for each request is [\d.]+ ms on the candidate/,
  );

  w.candidate.cpuMs = 2;
  Object.assign(w.spec.release, release);
  const { outcome, reason } = await w.outcome((await w.start()).id);
  const { findings, timeline } = await w.client.report(w.service);
  t.expect(outcome, reason).toBe('promoted');
  const safe = ['CPU for each request', 'memory', 'restarts'].map((metric) => ({ metric, state: 'safe' }));
  t.expect(findings.map((step) => step.slice(-3))).toMatchObject([safe, safe]);
  t.expect(timeline.some(({ custom }) => custom?.['Memory (MiB)']?.candidate === 200)).toBe(true);
});

scenario('in the shadow phase, a custom metric is checked and compared, and a restart is seen', async (t) => {
  const custom = [
    { name: 'queue', query: 'queue_depth{job="{{side}}"', better: 'lower', maxChange: '20%', every: '1s' },
    { name: 'orders', query: 'orders_total', min: 1, every: '1s', shadow: false },
  ];
  const release = { shadow: { steps: [50], hold: '1h' } };
  const w = await worldWithPrometheus(t, release, { custom, resources: { restarts: {}, every: '1s' } });
  const ending = async () => w.outcome((await w.start({ shadowOnly: true })).id);
  t.expect(await ending()).toMatchObject({ outcome: 'not-started', reason: t.expect.stringContaining('parse error') });

  custom[0].query += '}';
  w.stable.queue = 10;
  w.candidate.queue = 30;
  t.expect((await ending()).reason).toMatch(/^queue is 30 on the candidate and 10 on stable/);
  t.expect((await w.client.report(w.service)).findings[0].map(({ metric }) => metric)).not.toContain('orders');

  w.candidate.queue = 10;
  const { id } = await w.start();
  await w.midStep();
  w.candidate.startedAt += 100;
  const { reason, steps } = await w.outcome(id);
  t.expect(reason).toBe('the candidate has had 1 restart and stable 0; the limit is 0');
  t.expect(steps[0].state).toBe('failed');
});

function sourceFor(sections, url, resources, more) {
  const metrics = { prometheus: { url, preset: 'istio', delay: '0s' }, resources };
  const { adapters, target, backends } = adaptersFor({ ...sections, metrics });
  const subject = { ...target, version: 'v2', backends: { stable: backends[1], candidate: backends[0] }, ...more };
  return adapters.resourceSourceFor(subject, target.metrics.resources);
}

test.concurrent("containers are told apart by their slot's pods, and series that are not there are refused", async (t) => {
  const end = 1000 * Math.floor(Date.now() / 1000);
  const points = (value, count = 20, step = 15_000) =>
    Array.from({ length: count }, (_, i) => ({ time: end - step * (count - 1 - i), load: value(i) }));
  const seriesOf =
    (name) =>
    (pod, container = 'app') =>
      `${name}{namespace="shop",pod="checkout-${pod}",container="${container}"}`;
  const cpu = seriesOf('container_cpu_usage_seconds_total');
  const memory = seriesOf('container_memory_working_set_bytes');
  const restarts = seriesOf('kube_pod_container_status_restarts_total');
  const one = 'a-5d8f7c9b4-x2k9p';
  const two = 'a-5d8f7c9b4-m7q4z';
  const old = 'b-7c6b5d4f8-h3j5n';
  const { url } = await backfilledPrometheus(t, {
    [cpu(one)]: points((i) => 3 * i),
    [cpu(one, 'proxy')]: points((i) => 1.5 * i),
    [cpu(one, '')]: points((i) => 4.5 * i),
    [cpu(two)]: points((i) => 3 * i),
    [cpu('a-worker-5d8f7c9b4-x2k9p')]: points((i) => 99 * i),
    [cpu(old)]: points((i) => i, 3, 120_000),
    [memory(one)]: points(() => 100),
    [memory(one, 'POD')]: points(() => 1),
    [memory(two)]: points(() => 300),
    [restarts(one)]: points((i) => (i < 16 ? 5 : 6)),
    [restarts(two)]: points((i) => i, 3),
    [restarts(old)]: points(() => 7),
  });
  const sections = { traffic: { httpRoute: { namespace: 'shop' } }, workload: { kubernetes: { namespace: 'shop' } } };
  const source = sourceFor(sections, url, ALL);
  const used = (resource, side = 'candidate') => source.usage(resource, side, end - 59_000, end);
  t.expect(await used('cpu')).toEqual({ value: t.expect.closeTo(0.5), instances: 2 });
  t.expect(await used('memory')).toEqual({ value: 300, instances: 2 });
  t.expect(await used('restarts')).toEqual({ value: 3, instances: 2 });
  t.expect(await used('restarts', 'stable')).toEqual({ value: 0, instances: 1 });
  t.expect(await source.check('restarts')).toEqual([]);
  await t.expect(source.check('cpu')).rejects.toThrow('is not scraped twice in 1m');
  await t
    .expect(source.check('memory'))
    .rejects.toThrow('Prometheus has no series container_memory_working_set_bytes{');
});

test.concurrent("a real program's own series give its CPU, its memory and its restart", async (t) => {
  const program = await alertmanager(t);
  const { url } = await prometheus(t, { program: program.url }, { interval: '250ms' });
  const traffic = { gateway: { admin: 'http://127.0.0.1:1', backends: ['http://127.0.0.1:2', program.url] } };
  const source = sourceFor({ traffic }, url, ALL, { upstreams: { stable: [program.url] } });
  const { now: since } = await source.settledTime();
  const used = async (resource) => source.usage(resource, 'stable', since, (await source.settledTime()).now + 1);
  await until('it has used some CPU', async () => (await used('cpu')).value > 0);
  t.expect((await used('memory')).value).toBeGreaterThan(MIB);
  t.expect(await used('restarts')).toEqual({ value: 0, instances: 1 });

  await program.proc.kill();
  await until('it is seen to be down', async () => (await used('restarts')).fault);
  t.expect(await source.check('memory')).toEqual([t.expect.stringContaining('has no value at present')]);
  await program.start();
  await until('the restart is counted', async () => (await used('restarts')).value === 1);
});
