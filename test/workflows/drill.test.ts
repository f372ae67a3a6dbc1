import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { drillWorld, LONG } from '../support/drills.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { HOLDING, scenario } from '../support/release-test.mjs';

const expectations = { duration: '6s', expect: { failoverWithin: '4s' } };

scenario('a drill passes with failover, counts what users lost, and leaves its reports', async (test) => {
  const { w, d, backup } = await drillWorld(test, expectations, { rate: 80 });
  const [html, xml] = ['drill.html', 'drill.xml'].map((name) => join(w.files.dir, name));
  const { code, json } = await d.cli('--json', '--report', html, '--report', xml).exited;
  const { figures, outcome, reason } = json();
  test.expect([code, outcome], reason).toEqual([0, 'passed']);
  const dropped = (await w.dropped()).length;
  test.expect([figures.requestsLost, figures.detectedBy]).toEqual([dropped + figures.failedRounds, 'health checks']);
  test.expect([dropped > 0, backup.served > 0, await w.serves()]).toEqual([true, true, { v1: 100 }]);
  test.expect(readFileSync(html, 'utf8')).toMatch(/Time to fail over[\s\S]*<svg/);
  test.expect(readFileSync(xml, 'utf8')).toContain('tests="1" failures="0"');
  const status = await w.cli(['status', w.service, '--json']).exited;
  test
    .expect(status.json())
    .toMatchObject({ service: w.service, drill: 'd', phase: 'passed', version: null, weight: 0 });
  await recordIfAsked('drill-passed', w.handle);
  await recordIfAsked('drill-passed-guard', w.workflow.getHandle((await w.handle.describe()).memo.guard));
});

scenario('the same drill fails with failover switched off, and ends its fault early', async (test) => {
  const { w, d } = await drillWorld(test, { ...expectations, ...LONG }, { route: {} });
  const { code, json } = await d.cli('--json').exited;
  test
    .expect([code, json().outcome, json().reason])
    .toEqual([1, 'failed', test.expect.stringMatching(/^no failover: .* the limit is 4 s/)]);
  test.expect([await d.faults(), await w.serves()]).toEqual([[], { v1: 100 }]);
  await recordIfAsked('drill-failed', w.handle);
});

scenario(
  'a release and a drill exclude each other, a repeated command joins, and each keeps its report',
  async (test) => {
    const { w, d } = await drillWorld(test, LONG, { release: HOLDING });
    await w.start();
    await test.expect(d.start()).rejects.toThrow(/held by release v2, started by ci/);
    await w.client.steer(w.service, 'rollback');
    const release = await w.outcome();

    const { id } = await d.start();
    await d.reaches('fault');
    test.expect(await d.start()).toEqual({ id, joined: true });
    await test.expect(w.start()).rejects.toThrow(/held by drill d, started by ci .*slipway abort/);
    test.expect((await w.status()).id).toBe(release.id);
    test.expect((await w.cli(['rollback', w.service, '--by', 'on-call']).exited).code).toBe(0);
    test.expect(await d.faults()).toEqual([]);
    test.expect(await d.outcome()).toMatchObject({ outcome: 'inconclusive', reason: 'aborted by on-call' });
    await recordIfAsked('drill-aborted', w.handle);
    const { json } = await w.cli(['list', '--service', w.service, '--json']).exited;
    test.expect([json().releases.length, json().drills[0].id]).toEqual([1, id]);
  },
);
