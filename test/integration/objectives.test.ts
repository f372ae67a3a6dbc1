// Latency budgets, on their own and as limits on a release.
import { until } from '../support/helpers.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { HOLDING, scenario } from '../support/release-test.mjs';
import { serve } from '../support/servers.mjs';
import { prometheus } from '../support/third-party.mjs';

scenario(
  'a candidate beyond its share of a budget is rolled back, though it is within tolerance of stable',
  async ({ world, expect }) => {
    const budgets = {
      pay: {
        limit: '1s',
        reserve: 0,
        percentile: 90,
        split: 'weighted',
        chain: ['budgeted', { name: 'bank', weight: 4 }],
      },
    };
    const w = await world({
      service: 'budgeted',
      candidate: { delayMs: 400 },
      release: { ...HOLDING, budgets: ['pay'] },
      spec: { budgets },
    });
    expect((await w.releaseCli('v2', '--dry-run').exited).stdout).toContain(
      'Its p90 must keep to 200 ms, by the budget pay.',
    );
    await w.start();
    expect(await w.outcome()).toMatchObject({
      outcome: 'rolled-back',
      reason: expect.stringMatching(/^p90 latency \(budget pay\) is .* 200 ms/),
    });
    await recordIfAsked('budget-failed', w.handle);
  },
);

scenario(
  '`budget` splits by what a real Prometheus measured, and shows use, violations and timeouts',
  async ({ world, context, expect }) => {
    // Of every 100 calls, this many take up to 50, 100, 200 and 400 ms.
    const CALLS = { auth: [0, 100, 100, 100], stock: [0, 0, 90, 100], idle: [0, 0, 0, 0] };
    let scrapes = 0;
    const exporter = await serve(context, (_, response) => {
      scrapes++;
      const lines = Object.entries(CALLS).flatMap(([name, counts]) =>
        ['0.05', '0.1', '0.2', '0.4', '+Inf'].map(
          (le, i) => `call_seconds_bucket{name="${name}",le="${le}"} ${scrapes * counts[Math.min(3, i)]}\n`,
        ),
      );
      response.end(lines.join(''));
    });
    const { url } = await prometheus(context, { exporter: exporter.url });
    await until('there are samples', () => scrapes > 4);
    const budget = (more) => ({
      limit: '600ms',
      reserve: 0,
      histogram: 'call_seconds_bucket{name="{{name}}"}',
      chain: ['auth', 'stock'],
      ...more,
    });
    const budgets = {
      even: budget(),
      fitted: budget({ split: 'measured' }),
      adapted: budget({ split: 'adaptive' }),
      tight: budget({ limit: '300ms' }),
      unmeasured: budget({ chain: ['idle'] }),
    };
    const w = await world({ rate: 0, spec: { metrics: { prometheus: { url, preset: 'none' } }, budgets } });
    const assess = async (name) => {
      const { code, json } = await w.cli(['budget', w.specFile, name, '--json']).exited;
      return { code, ...json().budgets[0] };
    };

    const even = await assess('even');
    expect(even).toMatchObject({
      code: 1,
      feasible: true,
      services: [
        { allocatedMs: 300, state: 'within', over: 0 },
        { allocatedMs: 300, state: 'over' },
      ],
    });
    for (const name of ['fitted', 'adapted']) {
      const { code, services } = await assess(name);
      const [auth, stock] = services;
      expect(code).toBe(0);
      expect(auth.allocatedMs + stock.allocatedMs).toBeLessThanOrEqual(600);
      expect(stock.allocatedMs).toBeGreaterThan(400);
      expect(auth.suggestedTimeoutMs).toBeGreaterThanOrEqual(auth.actualMs);
    }
    expect(await assess('tight')).toMatchObject({
      code: 1,
      feasible: false,
      reason: expect.stringMatching(/^the budget cannot be met/),
    });
    expect(await assess('unmeasured')).toMatchObject({ code: 3, reason: expect.stringMatching(/^no data for idle/) });
    expect((await w.cli(['budget', w.specFile]).exited).stdout).toMatch(/Violations +State +Suggested timeout/);
  },
);
