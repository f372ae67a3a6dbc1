import { parseSpec } from '../../src/index.js';
import { until } from '../support/basics.mjs';
import { gateway } from '../support/gateways.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { actions, HOLDING, ONE_STEP, scenario } from '../support/release-test.mjs';
import { backend, call, users, whoServes } from '../support/servers.mjs';

/** A gateway and two versions for each region. */
async function regions({ world, context }, names, { waves, release = ONE_STEP } = {}) {
  const w = await world({ rate: 0, release });
  const all = {};
  for (const name of names) {
    const [stable, candidate] = [await backend(context, 'v1'), await backend(context, 'v2')];
    const gw = await gateway(context, { shutdownTimeout: '1s', routes: [{ name: w.service, upstream: stable.url }] });
    const traffic = { gateway: { admin: gw.admin, backends: [stable.url, candidate.url] } };
    all[name] = { candidate, gw, traffic, users: users(context, gw.url, 120) };
  }
  const spec = {
    ...w.spec,
    traffic: undefined,
    waves: { soak: '2s', ...waves, order: names.map((name) => ({ name, traffic: all[name].traffic })) },
  };
  return Object.assign(w, {
    all,
    waveSpec: spec,
    begin: () => w.start({ spec: parseSpec(spec), candidate: [] }),
    versions: () => Promise.all(names.map(async (name) => Object.keys(await whoServes(all[name].gw.url, 20)).join())),
  });
}
const states = ({ waves }) => waves.map(({ state }) => state);

scenario('waves go in order with a soak between them, and commands reach the one in progress', async (t) => {
  const w = await regions(t, ['eu', 'us'], {
    waves: { onFailure: 'rollback' },
    release: { ...ONE_STEP, approval: 'promotion' },
  });
  const file = w.files.write('waves.json', w.waveSpec);
  const dry = await w.cli(['release', file, 'v2', '--dry-run']).exited;
  t.expect([dry.code, dry.stdout]).toEqual([
    0,
    t.expect.stringMatching(/Wave eu\n.*bake at 100%, for at least 2s\nOnce the last wave.*Wave us\n/s),
  ]);
  t.expect((await w.all.eu.gw.route()).fence).toBeNull();

  const command = w.cli(['release', file, 'v2', '--json']);
  await command.says(/wave eu awaiting approval/);
  t.expect([states(await w.status()), w.all.us.candidate.served]).toEqual([['running', 'pending'], 0]);
  await w.client.steer(w.service, 'approve');
  await command.says(/wave us awaiting approval/);
  t.expect([states(await w.status()), (await w.all.eu.gw.route()).weight]).toEqual([['soaked', 'running'], 100]);
  await w.handle.signal('waveProgress', 'nonsense');
  await w.handle.signal('approve');

  const { code, json } = await command.exited;
  t.expect([code, states(json()), await w.versions()]).toEqual([0, ['promoted', 'promoted'], ['v2', 'v2']]);
  t.expect((await w.client.list({ service: w.service })).map(({ phase }) => phase)).toHaveLength(1);
  t.expect((await w.client.report(w.service)).timeline.length).toBeGreaterThan(0);
  await recordIfAsked('waves-promoted', w.handle);
  await recordIfAsked('wave-held', w.workflow.getHandle(`slipway/${w.service}/wave/eu`));
  for (const { users: load } of Object.values(w.all)) t.expect((await load.stop()).dropped).toEqual([]);
});

for (const [onFailure, first, served] of [
  ['stop', 'promoted', 'v2'],
  ['rollback', 'rolled-back', 'v1'],
]) {
  scenario(
    `with onFailure: ${onFailure}, a failure stops the later waves, and the earlier one ends ${first}`,
    async (t) => {
      const w = await regions(t, ['eu', 'us', 'ap'], { waves: { onFailure } });
      w.all.us.candidate.failEvery = 2;
      await w.begin();
      const status = await w.outcome();
      await recordIfAsked(`waves-${onFailure}`, w.handle);
      t.expect([status.outcome, states(status)]).toEqual(['rolled-back', [first, 'rolled-back', 'pending']]);
      t.expect(status.reason).toMatch(
        onFailure === 'stop' ? /^wave us: error rate .*; the new version stays in eu$/ : /^wave us: error rate .*\)$/,
      );
      t.expect([await w.versions(), w.all.ap.candidate.served]).toEqual([[served, 'v1', 'v1'], 0]);
      const { code, stdout, stderr } = await w.cli(['rollback', w.service]).exited;
      t.expect(`${code} ${stdout}${stderr}`).toMatch(
        onFailure === 'stop' ? /^2 .*v2 was already promoted in eu, and stays there/ : /^0 .*all traffic is on stable/,
      );
    },
  );
}

scenario('a held wave is still judged, and its failure takes back the one in progress', async (t) => {
  const w = await regions(t, ['eu', 'us'], { waves: { onFailure: 'rollback' } });
  await w.all.us.users.stop();
  await w.begin();
  await w.reaches((status) => states(status)[1] === 'running' && status.weight === 50);
  // An open request keeps the first wave draining, and the second must not wait for that.
  const open = call(`${w.all.eu.gw.url}/held`);
  await until('it is held', () => w.all.eu.candidate.held.length > 0);
  w.all.eu.candidate.failEvery = 2;
  const { waves } = await w.reaches((status) => states(status)[1] === 'rolled-back');
  t.expect(waves[0].state).toMatch(/running|soaked/);
  w.all.eu.candidate.letGo();
  await open;
  const status = await w.outcome();
  t.expect([status.reason, await w.versions()]).toEqual([
    t.expect.stringMatching(/^wave eu: error rate/),
    ['v1', 'v1'],
  ]);
});

scenario(
  'a held wave that fails and waits for a person holds up the one in progress, until both are resumed',
  async (t) => {
    const w = await regions(t, ['eu', 'us'], {
      waves: { onFailure: 'rollback' },
      release: { ...ONE_STEP, approval: 'promotion', gate: { autoRollback: false } },
    });
    await w.begin();
    await w.reaches('awaiting-approval');
    await w.client.steer(w.service, 'approve');
    await w.reaches((status) => actions(status).includes('wave us awaiting approval'));
    w.all.eu.candidate.failEvery = 2;
    await w.reaches('paused');
    const us = w.workflow.getHandle(`slipway/${w.service}/wave/us`);
    await until('the second wave is paused too', async () => (await us.query('status')).phase === 'paused');
    w.all.eu.candidate.failEvery = 0;
    await w.client.steer(w.service, 'resume');
    await w.reaches('awaiting-approval');
    await w.client.steer(w.service, 'approve');
    t.expect([(await w.outcome()).outcome, await w.versions()]).toEqual(['promoted', ['v2', 'v2']]);
  },
);

for (const end of ['rollback', 'cancel', 'terminate']) {
  scenario(`${end} takes back the wave in progress`, async (t) => {
    const w = await regions(t, ['eu', 'us'], { release: HOLDING });
    await w.begin();
    await w.reaches(({ weight }) => weight === 25);
    const asked = { by: 'on-call', reason: 'slow checkouts' };
    if (end === 'rollback') t.expect(actions(await w.client.steer(w.service, end, asked))).toContain('restored');
    else await w.handle[end]();
    const status = await w.outcome();
    if (end === 'rollback')
      t.expect([status.reason, status.waves[0].reason]).toEqual(
        Array(2).fill('rollback requested by on-call: slow checkouts'),
      );
    t.expect([status.outcome, states(status), await w.versions()]).toEqual([
      'rolled-back',
      ['rolled-back', 'pending'],
      ['v1', 'v1'],
    ]);
  });
}

scenario("a fault in the last wave's set-up is found before the first has moved", async (t) => {
  const w = await regions(t, ['eu', 'us']);
  w.all.us.traffic.gateway.route = 'absent';
  await w.begin();
  t.expect(await w.outcome()).toMatchObject({
    outcome: 'not-started',
    error: 'bad-input',
    reason: t.expect.stringMatching(/^wave us: .*no route "absent"/),
  });
  t.expect((await w.all.eu.gw.route()).fence).toBeNull();
});

scenario("a release's sticky and target settings reach the gateway", async ({ world, expect }) => {
  const w = await world({
    rate: 0,
    release: { canary: { ...HOLDING.canary, sticky: 'cookie', target: { headers: { 'x-beta': 'yes' } } } },
  });
  await w.start();
  await until('the weight is set', async () => (await w.gateway.route()).weight === 25);
  const replies = await Promise.all(
    Array.from({ length: 20 }, () => call(w.gateway.url, { headers: { 'x-beta': 'yes' } })),
  );
  expect(new Set(replies.map(({ text }) => text))).toEqual(new Set(['v2']));
  expect((await call(w.gateway.url)).headers['set-cookie']).toMatch(/^slipway=/);
});

scenario('a held wave that has lost its evidence holds up the last, and is not promoted on its old pass', async (t) => {
  const w = await regions(t, ['eu', 'us'], {
    waves: { onFailure: 'rollback' },
    release: { ...ONE_STEP, approval: 'promotion', timeout: '8s' },
  });
  await w.begin();
  await w.reaches('awaiting-approval');
  await w.client.steer(w.service, 'approve');
  await w.reaches((status) => actions(status).includes('wave us awaiting approval'));
  await w.all.eu.users.stop();
  await w.reaches((status) => actions(status).includes('wave us held up'));
  await w.client.steer(w.service, 'approve');
  const status = await w.outcome();
  t.expect([status.outcome, status.reason, await w.versions()]).toEqual([
    'rolled-back',
    t.expect.stringMatching(/^wave eu: .*no request finished/),
    ['v1', 'v1'],
  ]);
  await recordIfAsked('wave-doubted', w.workflow.getHandle(`slipway/${w.service}/wave/eu`));
  await recordIfAsked('waves-held-up', w.handle);
});
