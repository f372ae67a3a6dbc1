import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseSpec } from '../../src/index.js';
import { until } from '../support/basics.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { actions, ONE_STEP, scenario } from '../support/release-test.mjs';
import { receiver } from '../support/servers.mjs';
import { shop } from '../support/shops.mjs';

const QUICK = { steps: [50, 100], hold: '1s', maxMismatch: '3%' };
const LASTING = { steps: [20, 100], hold: '1h' };

async function shadowed({ world, context }, shadow, { change, stableChange, release, ...options } = {}) {
  const [stableAt, candidateAt] = [await shop(context, stableChange), await shop(context, change)];
  return world({ stableAt, candidateAt, release: { ...ONE_STEP, shadow, ...release }, ...options });
}

const wrongEvery = (n) => (body, nth) => void (nth % n || body.item.price++);
const mirroring = async (w) => (await w.gateway.route()).mirroring;

async function historyText(w) {
  const decode = (_, value) => (value?.type === 'Buffer' ? Buffer.from(value.data).toString() : value);
  const { events } = await w.handle.fetchHistory();
  return JSON.stringify(
    events.map((event) => event.constructor.toObject(event)),
    decode,
  );
}

scenario('a wrong price among ids and timestamps is stopped in shadow, named, and seen by no user', async (t) => {
  const { expect } = t;
  const extras = (body) => void Object.assign(body, { note: 'the-rest-of-the-body', sessionToken: `tok-${body.id}` });
  const change = (body, nth) => extras(body) ?? wrongEvery(20)(body, nth);
  const shadow = { steps: [100], hold: '1s', headers: { 'x-api-key': { secret: 'SHADOW' } } };
  const w = await shadowed(t, shadow, {
    change,
    stableChange: extras,
    ownWorker: true,
    workerEnv: { SLIPWAY_SECRET_SHADOW: 'only-for-copies' },
  });
  const file = join(w.files.dir, 'report.md');
  const { code, json } = await w.releaseCli('v2', '--json', '--report', file).exited;
  expect([code, json().outcome]).toEqual([1, 'rolled-back']);
  expect(json().reason).toMatch(
    /^mismatch rate is [45]\.?\d*% .* the limit is 1%; they differ at \$\.item\.price in GET \/$/,
  );
  expect([w.candidate.served.user, await w.dropped(), await mirroring(w)]).toEqual([0, [], 0]);
  expect(w.candidate.headers['x-api-key']).toBe('only-for-copies');

  const report = readFileSync(file, 'utf8').replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));
  expect(report).toMatch(/\| GET \/ \| \$\.item\.price \| 42\.5 \| 43\.5 \|/);
  expect(report.split('## Judged to be noise')[1]).toMatch(/\| \$\.id \| value \| 100% /);
  const history = await historyText(w);
  expect(history).toContain('$.item.price');
  expect(history).not.toMatch(/the-rest-of-the-body|tok-|only-for-copies/);
});

scenario('a version that differs only in noise ramps up, is approved once, and goes on to be promoted', async (t) => {
  const w = await shadowed(t, QUICK, { replicas: 2, release: { approval: 'steps' } });
  await w.start();
  const waiting = await w.reaches('awaiting-approval');
  t.expect([waiting.step, waiting.weight, waiting.percent, w.candidate.served.user]).toEqual([2, 0, 100, 0]);
  await w.client.steer(w.service, 'approve');
  await w.reaches(({ step, phase }) => step === 3 && phase === 'awaiting-approval');
  t.expect(await mirroring(w)).toBe(0);
  await w.client.steer(w.service, 'approve');
  const { outcome, steps } = await w.outcome();
  t.expect([outcome, steps.map(({ kind, state }) => `${kind} ${state}`)]).toEqual([
    'promoted',
    ['shadow passed', 'shadow passed', 'canary passed'],
  ]);
  t.expect(await w.dropped()).toEqual([]);
  await recordIfAsked('shadow-promoted', w.handle);
});

scenario('--shadow-only passes, tells people, cannot be promoted, and leaves the route as it was', async (t) => {
  const hook = await receiver(t.context);
  const w = await shadowed(t, QUICK, { spec: { notify: [{ webhook: { url: hook.url }, on: 'promoted' }] } });
  const command = w.releaseCli('v2', '--shadow-only', '--json');
  await command.says(/shadow step 1/);
  await t.expect(w.client.steer(w.service, 'promote')).rejects.toThrow(/runs only its shadow phase/);
  await t.expect(w.start()).rejects.toThrow(/held by release v2 with/);
  const { code, json } = await command.exited;
  t.expect([code, json().outcome, json().weight, w.candidate.served.user]).toEqual([0, 'passed', 0, 0]);
  t.expect(await w.gateway.route()).toMatchObject({
    stable: { upstream: [w.stable.url] },
    candidate: null,
    mirroring: 0,
  });
  await until('the notice has come', () => hook.calls[0]);
  t.expect(hook.calls[0].json).toMatchObject({ event: 'passed', outcome: 'passed' });
  await recordIfAsked('shadow-only', w.handle);
});

for (const [name, change, reason] of [
  ['fails', (_, nth) => ({ status: nth % 3 ? 200 : 500 }), /^error rate is 3\d/],
  ['hangs', () => ({ delayMs: Infinity }), /^error rate is 100%/],
  ['is slow', () => ({ delayMs: 400 }), /^p\d+ latency is/],
]) {
  scenario(`a candidate that ${name} is stopped in shadow`, async (t) => {
    const release = { gate: { tolerance: { latencyFloor: '50ms' } } };
    const w = await shadowed(t, { ...QUICK, timeout: '2s' }, { change, release });
    await w.start();
    t.expect(await w.outcome()).toMatchObject({ outcome: 'rolled-back', reason: t.expect.stringMatching(reason) });
    t.expect([w.candidate.served.user, await w.dropped()]).toEqual([0, []]);
  });
}

scenario('when nothing may be copied, the step is inconclusive and says why', async (t) => {
  const w = await shadowed(t, { ...QUICK, exclude: ['/**'] }, { release: { timeout: '3s' }, rate: 40 });
  await w.start();
  t.expect(await w.outcome()).toMatchObject({
    outcome: 'inconclusive',
    reason: t.expect.stringMatching(/not copied: \d+ path/),
  });
  t.expect(w.candidate.served).toEqual({ user: 0, copy: 0, repeat: 0 });
});

scenario('a step whose traffic stops in its hold does not wait for ever', async (t) => {
  const w = await shadowed(t, { ...LASTING, maxMismatch: '10%' }, { release: { timeout: '12s' }, rate: 300 });
  await w.start();
  await w.reaches(({ reason }) => reason.includes('holding'));
  await w.dropped();
  t.expect(await w.outcome()).toMatchObject({
    outcome: 'inconclusive',
    reason: t.expect.stringMatching(/copied requests? finished in/),
  });
});

scenario('replies that only the candidate puts beyond comparison do not count as right', async (t) => {
  const change = (body, nth) => void (nth % 5 || Object.assign(body, { padding: 'x'.repeat(2000) }));
  const w = await shadowed(t, { ...QUICK, steps: [100], maxBody: '1kB' }, { change, release: { timeout: '8s' } });
  await w.start();
  t.expect(await w.outcome()).toMatchObject({
    outcome: 'inconclusive',
    reason: t.expect.stringMatching(/not compared: \d+ too-large/),
  });
});

scenario('the percentage follows a signal and a command, and what is no percentage is ignored', async (t) => {
  const w = await shadowed(t, LASTING, { rate: 80 });
  await w.start();
  await w.reaches('shadow');
  for (const payload of [[], ['lots'], [101], [{ percent: -1 }]]) await w.handle.signal('mirror', ...payload);
  await w.handle.signal('mirror', 0.5);
  await until('0.5% is copied', async () => (await mirroring(w)) === 0.5);
  t.expect((await w.cli(['mirror', w.service, '100%', '--reason', 'more']).exited).code).toBe(0);
  const status = await w.reaches(({ steps }) => steps[0].percent === 100 && steps[0].candidate?.requests > 50);
  t.expect(actions(status).filter((action) => action.includes('mirror'))).toEqual([
    ...Array(4).fill('ignored mirror'),
    'mirror',
    'mirror',
  ]);
  t.expect([status.step, await mirroring(w)]).toEqual([1, 100]);

  await w.handle.signal('promote');
  t.expect((await w.outcome()).outcome).toBe('promoted');
  t.expect(await w.gateway.route()).toMatchObject({ mirroring: 0, stable: { version: 'v2' } });
  await recordIfAsked('shadow-steered', w.handle);
});

for (const end of ['terminate', 'cancel']) {
  scenario(`a mirror is taken away after ${end}`, async (t) => {
    const w = await shadowed(t, LASTING, { rate: 40 });
    await w.start();
    await until('copies arrive', () => w.candidate.served.copy > 0);
    await w.handle[end]();
    t.expect((await w.outcome()).outcome).toBe('rolled-back');
    t.expect(await w.gateway.route('/mirrors')).toEqual({ mirrors: [] });
  });
}

scenario('a shadow phase outlives a killed gateway, a lapse and new runs, and still finds the fault', async (t) => {
  const w = await shadowed(
    t,
    { ...LASTING, steps: [100] },
    { ownGateway: true, ownWorker: true, release: { lease: '6s' } },
  );
  await w.startShortLived();
  await until('copies arrive', () => w.candidate.served.copy > 0);
  await w.gateway.daemon.kill();
  await w.gateway.daemon.start();
  await until('the mirror is back', async () => (await mirroring(w)) === 100);
  await w.worker.kill();
  await until('the lease has lapsed', async () => (await mirroring(w)) === 0);
  w.candidate.change = wrongEvery(5);
  await w.worker.start();
  await w.reaches('rolled-back');
  const status = await w.status();
  t.expect([status.reason, actions(status)]).toEqual([
    t.expect.stringMatching(/item\.price/),
    t.expect.arrayContaining(['lease lapsed']),
  ]);
});

scenario('a mismatch that a person overrules is judged afresh', async (t) => {
  const w = await shadowed(
    t,
    { ...QUICK, steps: [100] },
    { change: wrongEvery(3), release: { gate: { autoRollback: false } } },
  );
  await w.start({ shadowOnly: true });
  await w.reaches('paused');
  w.candidate.change = () => undefined;
  await w.client.steer(w.service, 'resume');
  t.expect(await w.outcome()).toMatchObject({ outcome: 'passed', reason: t.expect.stringMatching(/overruled/) });
});

scenario('a shadow that cannot be run is refused before the route is touched', async (t) => {
  const w = await shadowed(t, QUICK, { tapped: true, rate: 0 });
  const refusal = async (more) => (await w.outcome((await w.start(more)).id)).reason;
  const withShadow = (shadow) => ({ spec: parseSpec({ ...w.spec, release: { shadow } }) });
  t.expect(await refusal(withShadow({ headers: { 'x-key': { secret: 'ABSENT' } } }))).toMatch(/SLIPWAY_SECRET_ABSENT/);
  w.wire.hook = async (message, pass) => {
    const { status, json } = await pass(message);
    return { status, json: { ...json, mirroring: undefined } };
  };
  t.expect(await refusal()).toMatch(/too old to mirror/);
  await t.expect(w.start({ ...withShadow(undefined), shadowOnly: true })).rejects.toThrow(/no release.shadow section/);
  t.expect((await w.gateway.route()).fence).toBeNull();
});
