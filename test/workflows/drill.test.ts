// Whole drills at a real gateway. test/integration/drills.test.ts has their crashes and schedules.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { drillWorld, LONG } from '../support/drills.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { HOLDING, scenario } from '../support/release-test.mjs';

const FAILS_OVER = { duration: '6s', expect: { failoverWithin: '4s' } };

scenario(
  'a drill passes with failover, counts what users lost, and leaves its reports',
  async ({ world, context, expect }) => {
    const { w, drill, backup } = await drillWorld({ world, context }, FAILS_OVER, { rate: 80 });
    const [html, xml] = ['drill.html', 'drill.xml'].map((name) => join(w.files.dir, name));
    const { code, json } = await drill.cli('--json', '--report', html, '--report', xml).exited;
    const { figures, outcome, reason } = json();
    expect(code, reason).toBe(0);
    expect(outcome, reason).toBe('passed');
    const dropped = (await w.dropped()).length;
    expect(figures.requestsLost).toEqual(dropped + figures.failedRounds);
    expect(figures.detectedBy).toBe('health checks');
    expect(dropped).toBeGreaterThan(0);
    expect(backup.served).toBeGreaterThan(0);
    expect(await w.serves()).toEqual({ v1: 100 });
    expect(readFileSync(html, 'utf8')).toMatch(/Time to fail over[\s\S]*<svg/);
    expect(readFileSync(xml, 'utf8')).toContain('tests="1" failures="0"');
    const status = await w.cli(['status', w.service, '--json']).exited;
    expect(status.json()).toMatchObject({ service: w.service, drill: 'd', phase: 'passed', version: null, weight: 0 });
    await recordIfAsked('drill-passed', w.handle);
    await recordIfAsked('drill-passed-guard', w.workflow.getHandle((await w.handle.describe()).memo.guard));
  },
);

scenario(
  'the same drill fails with failover switched off, and ends its fault early',
  async ({ world, context, expect }) => {
    const { w, drill } = await drillWorld({ world, context }, { ...FAILS_OVER, ...LONG }, { route: {} });
    const { code, json } = await drill.cli('--json').exited;
    expect(code).toBe(1);
    expect(json().outcome).toBe('failed');
    expect(json().reason).toMatch(/^no failover: .* the limit is 4 s/);
    expect(await drill.faults()).toEqual([]);
    expect(await w.serves()).toEqual({ v1: 100 });
    await recordIfAsked('drill-failed', w.handle);
  },
);

scenario(
  'a release and a drill exclude each other, a repeated command joins, and each keeps its report',
  async ({ world, context, expect }) => {
    const { w, drill } = await drillWorld({ world, context }, LONG, { release: HOLDING });
    await w.start();
    await expect(drill.start()).rejects.toThrow(/held by release v2, started by ci/);
    await w.client.steer(w.service, 'rollback');
    const release = await w.outcome();

    const { id } = await drill.start();
    await drill.reaches('fault');
    expect(await drill.start()).toEqual({ id, joined: true });
    await expect(w.start()).rejects.toThrow(/held by drill d, started by ci .*slipway abort/);
    expect((await w.status()).id).toBe(release.id);
    expect((await w.cli(['rollback', w.service, '--by', 'on-call']).exited).code).toBe(0);
    expect(await drill.faults()).toEqual([]);
    expect(await drill.outcome()).toMatchObject({ outcome: 'inconclusive', reason: 'aborted by on-call' });
    await recordIfAsked('drill-aborted', w.handle);
    const { json } = await w.cli(['list', '--service', w.service, '--json']).exited;
    expect(json().releases.length).toBe(1);
    expect(json().drills[0].id).toEqual(id);
  },
);
