// Accepting the shadow's differences, with real copies of real requests.
import { parse } from 'yaml';
import { parseSpec } from '../../src/index.js';
import { gateway } from '../support/gateways.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { shop } from '../support/mirroring.mjs';
import { adminPage } from '../support/pages.mjs';
import { actions, ONE_STEP, scenario } from '../support/release-test.mjs';
import { sendTraffic, serve } from '../support/servers.mjs';

const SHADOW = { steps: [100], hold: '1s', maxMismatch: '5%', repeats: 50 };
const PAUSING = { ...ONE_STEP, shadow: SHADOW, onMismatch: 'pause' };
const RATE = 80;

const addsColour = (body) => void Object.assign(body.item, { colour: 'red' });
const alsoRaisesPrice = (body) => void Object.assign(body.item, { colour: 'red', price: 50 });
const COLOUR = '$.item.colour is added';
const PRICE = '$.item.price has another value';

async function shops({ world, context }, release, options) {
  const [stableAt, candidateAt] = [await shop(context), await shop(context, addsColour)];
  return world({ stableAt, candidateAt, release, rate: RATE, ...options });
}

async function adminSite(context, isNew) {
  const served = { user: 0, copy: 0, repeat: 0 };
  const server = await serve(context, ({ url, headers }, response) => {
    served[headers['x-slipway-shadow'] ?? 'user']++;
    response.writeHead(200, { 'content-type': 'text/html' }).end(adminPage(url.slice(1), { isNew }));
  });
  return Object.assign(server, { served });
}

const pauses = (status) => actions(status).filter((action) => action === 'failed, so paused').length;

scenario(
  'a new template pauses the release, is shown as one cause, and is accepted',
  async ({ world, context, expect }) => {
    const [stableAt, candidateAt] = [await adminSite(context, false), await adminSite(context, true)];
    const w = await world({ stableAt, candidateAt, release: PAUSING, rate: 0 });
    for (const path of ['/users', '/groups']) w.users.push(sendTraffic(context, w.gateway.url, RATE / 2, path));
    const release = w.releaseCli('v2', '--json');
    await release.says(/If they are meant: slipway accept svc-/);
    await w.reaches(({ differences }) => /^a template has 5 changes/.test(differences.open.join()));
    await expect(w.client.steer(w.service, 'approve')).rejects.toThrow(/use `slipway accept`/);
    const { currentDetails } = await w.handle.query('__temporal_workflow_metadata');
    expect(currentDetails).toMatch(/Send the signal `accept`.*a template has 5 changes/s);
    expect(candidateAt.served.user).toBe(0);

    const accepted = await w.cli(['accept', w.service, '--by', 'ada', '--reason', 'new theme']).exited;
    expect(accepted).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/goes on.*\n {2}a template has 5 changes/),
    });
    const { code, json } = await release.exited;
    expect(code).toBe(0);
    expect(json().differences).toMatchObject({ open: [], accepted: [{ by: 'ada', reason: 'new theme' }] });
    expect(json().audit).toContainEqual(expect.objectContaining({ action: 'accept', by: 'ada' }));
    expect(candidateAt.served.user).toBeGreaterThan(0);
    expect(await w.dropped()).toEqual([]);
    const { stdout } = await w.cli(['report', w.service]).exited;
    expect(stdout).toMatch(/Accepted by ada at .*: new theme.*\n- <div id="header">\n\+ <header id="header">\n/s);
  },
);

scenario(
  'by default differences roll back, and the printed rule lets the next release pass',
  async ({ world, context, expect }) => {
    const w = await shops({ world, context }, { ...ONE_STEP, shadow: SHADOW });
    const { code, stderr } = await w.releaseCli('v2').exited;
    expect(code).toBe(1);
    expect(stderr).toMatch(/slipway report svc-.*release again with the report's rules .*onMismatch: pause/s);
    await expect(w.client.steer(w.service, 'accept')).rejects.toThrow(/ended as rolled-back\. .*onMismatch: pause/);

    const [{ rule }] = (await w.client.report(w.service)).causes;
    const release = { ...w.spec.release, shadow: { ...SHADOW, ...parse(rule.yaml) } };
    const { id } = await w.start({ spec: parseSpec({ ...w.spec, release }), shadowOnly: true });
    expect(await w.outcome(id)).toMatchObject({ outcome: 'passed' });
  },
);

scenario(
  'a bare signal is not kept for later, and does not cover what appeared after the pause',
  async ({ world, context, expect }) => {
    const w = await shops({ world, context }, { ...PAUSING, shadow: { ...SHADOW, hold: '1h' } });
    w.candidate.change = () => undefined;
    await w.start();
    await w.midStep();
    // The shop's ids and timestamps differ, and may or may not be known for noise by now.
    await expect(w.client.steer(w.service, 'accept')).rejects.toThrow(/no difference to accept|not yet known/);
    await w.handle.signal('accept');
    await w.reaches((status) => actions(status).includes('ignored accept'));

    w.candidate.change = addsColour;
    const { seen } = (await w.reaches('paused')).differences.acceptable;
    w.candidate.change = alsoRaisesPrice;
    await w.reaches(({ differences }) => differences.acceptable.late.includes(PRICE));
    await expect(w.client.steer(w.service, 'accept', { seen })).rejects.toThrow(/have changed since that report/);
    await w.handle.signal('accept');
    const again = await w.reaches((status) => pauses(status) === 2 && status.differences.accepted[0].by === 'tester');
    expect(again.differences).toMatchObject({ open: [PRICE], accepted: [{ causes: [COLOUR] }] });
    expect(w.candidate.served.user).toBe(0);

    await w.client.steer(w.service, 'accept', { seen: again.differences.acceptable.seen });
    await w.reaches(({ phase, reason }) => phase === 'shadow' && /holding/.test(reason));
    await w.client.steer(w.service, 'rollback');
    await w.outcome();
    await recordIfAsked('accepted-twice', w.handle);
  },
);

for (const autoRollback of [true, false]) {
  scenario(
    `errors beside differences cannot be accepted, with autoRollback ${autoRollback}`,
    async ({ world, context, expect }) => {
      const w = await shops({ world, context }, { ...PAUSING, gate: { autoRollback } });
      await w.start();
      await w.reaches('paused');
      w.candidate.change = (body, nth) => (nth % 2 ? addsColour(body) : { status: 500 });
      const status = await w.reaches(({ reason }) => /error/.test(reason));
      await expect(w.client.steer(w.service, 'accept')).rejects.toThrow(
        autoRollback ? /roll/ : /failed on something else/,
      );
      expect(status.differences.acceptable).toBeUndefined();
      if (autoRollback) expect(await w.outcome()).toMatchObject({ outcome: 'rolled-back' });
      expect(w.candidate.served.user).toBe(0);
    },
  );
}

scenario(
  'an accept in the replay is sent to a dead worker, and lasts through the shadow and continue-as-new',
  async ({ world, context, expect }) => {
    const replay = { rate: 60, hold: '1s', maxMismatch: '5%' };
    const w = await shops({ world, context }, { ...PAUSING, replay }, { ownWorker: true });
    await w.serves(20);
    await w.startShortLived();
    expect(await w.reaches('paused')).toMatchObject({ step: 1, steps: [{ replay: true }, {}, {}] });
    await w.worker.kill();
    await w.handle.signal('accept', 'meant');
    await w.worker.start();
    const status = await w.outcome();
    expect(status).toMatchObject({
      outcome: 'promoted',
      differences: { accepted: [{ by: 'tester', reason: 'meant', causes: [COLOUR] }] },
    });
    expect(pauses(status)).toBe(1);
    expect((await w.handle.describe()).runId).not.toBe(status.id);
  },
);

scenario(
  "the leader of waves shows a wave's differences, and one accept holds for the later waves",
  async ({ world, context, expect }) => {
    const w = await shops({ world, context }, PAUSING);
    const second = await gateway(context, {
      shutdownTimeout: '1s',
      routes: [{ name: w.service, upstream: w.stable.url }],
    });
    sendTraffic(context, second.url, RATE);
    const backends = [w.stable.url, w.candidate.url];
    const order = [w.gateway, second].map(({ admin }, i) => ({
      name: ['eu', 'us'][i],
      traffic: { gateway: { admin, backends } },
    }));
    await w.start({
      spec: parseSpec({ ...w.spec, traffic: undefined, waves: { soak: '0s', order } }),
      candidate: [],
      shadowOnly: true,
    });
    await w.reaches('paused');
    expect((await w.client.report(w.service)).causes[0]).toMatchObject({ title: COLOUR });
    await w.handle.signal('accept');
    const status = await w.outcome();
    expect(status).toMatchObject({
      outcome: 'passed',
      differences: { accepted: [{ by: 'tester', causes: [COLOUR] }] },
    });
    expect(actions(status).filter((action) => /paused|accept/.test(action))).toEqual([
      'wave eu failed, so paused',
      'accept',
    ]);
    await recordIfAsked('accepted-in-waves', w.handle);
  },
);
