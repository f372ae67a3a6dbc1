// Probes and latency budgets, on their own and as guards of a release.
import { until } from '../support/basics.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { prometheus } from '../support/peers.mjs';
import { HOLDING, ONE_STEP, scenario } from '../support/release-test.mjs';
import { backend, serve } from '../support/servers.mjs';

scenario(
  'a probe that goes down rolls a release back, and one that stays up lets it through',
  async ({ world, context, expect }) => {
    const db = await backend(context, 'db');
    const w = await world({
      release: { ...HOLDING, probes: ['db'] },
      spec: { probes: { db: { http: { url: db.url } } } },
    });
    await w.start();
    await w.midStep();
    db.failEvery = 1;
    expect(await w.outcome()).toMatchObject({
      outcome: 'rolled-back',
      reason: expect.stringMatching(/down in 3 windows in a row.*db: answered 500$/),
    });
    await recordIfAsked('probes-failed', w.handle);
    db.failEvery = 0;
    Object.assign(w.spec.release, ONE_STEP);
    await w.start();
    expect((await w.outcome()).outcome).toBe('promoted');
  },
);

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
      blind: budget({ chain: ['idle'] }),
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
    for (const {
      code,
      services: [auth, stock],
    } of [await assess('fitted'), await assess('adapted')]) {
      expect([
        code,
        auth.allocatedMs + stock.allocatedMs <= 600,
        stock.allocatedMs > 400,
        auth.suggestedTimeoutMs >= auth.actualMs,
      ]).toEqual([0, true, true, true]);
    }
    expect(await assess('tight')).toMatchObject({
      code: 1,
      feasible: false,
      reason: expect.stringMatching(/^the budget cannot be met/),
    });
    expect(await assess('blind')).toMatchObject({ code: 3, reason: expect.stringMatching(/^no data for idle/) });
    expect((await w.cli(['budget', w.specFile]).exited).stdout).toMatch(/Violations +State +Suggested timeout/);
  },
);
