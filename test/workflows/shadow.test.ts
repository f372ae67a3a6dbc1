// The shadow phase, with real copies of real requests.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseSpec } from '../../src/index.js';
import { until } from '../support/helpers.mjs';
import { asText, recordIfAsked } from '../support/histories.mjs';
import { shop } from '../support/mirroring.mjs';
import { actions, ONE_STEP, scenario } from '../support/release-test.mjs';
import { receiver } from '../support/servers.mjs';

const QUICK_SHADOW = { steps: [50, 100], hold: '1s', maxMismatch: '3%' };
const LONG_SHADOW = { steps: [20, 100], hold: '1h' };

/** Creates a world of two shops, whose release has these `shadow` settings. `change` alters the candidate's replies. */
async function shadowWorld({ world, context }, shadow, { change, stableChange, release, ...options } = {}) {
  const stableAt = await shop(context, stableChange);
  const candidateAt = await shop(context, change);
  return world({ stableAt, candidateAt, release: { ...ONE_STEP, shadow, ...release }, ...options });
}

/** Returns a change for `shop` that gives every nth reply a wrong price. */
const wrongEvery = (n) => (body, nth) => {
  if (nth % n === 0) body.item.price++;
};
const mirroring = async (w) => (await w.gateway.route()).mirroring;

scenario(
  'a wrong price among ids and timestamps is stopped in shadow, named, and seen by no user',
  async ({ world, context, expect }) => {
    const extras = (body) => void Object.assign(body, { note: 'the-rest-of-the-body', sessionToken: `tok-${body.id}` });
    const change = (body, nth) => {
      extras(body);
      wrongEvery(20)(body, nth);
    };
    const shadow = { steps: [100], hold: '1s', headers: { 'x-api-key': { secret: 'SHADOW' } } };
    const w = await shadowWorld({ world, context }, shadow, {
      change,
      stableChange: extras,
      ownWorker: true,
      workerEnv: { SLIPWAY_SECRET_SHADOW: 'only-for-copies' },
    });
    const file = join(w.files.dir, 'report.md');
    const { code, json } = await w.releaseCli('v2', '--json', '--report', file).exited;
    expect(code).toBe(1);
    expect(json().outcome).toBe('rolled-back');
    expect(json().reason).toMatch(
      /^mismatch rate is [45]\.?\d*% .* the limit is 1%; they differ at \$\.item\.price in GET \/$/,
    );
    expect(w.candidate.served.user).toBe(0);
    expect(await w.dropped()).toEqual([]);
    expect(await mirroring(w)).toBe(0);
    expect(w.candidate.headers['x-api-key']).toBe('only-for-copies');

    const report = readFileSync(file, 'utf8').replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));
    expect(report).toMatch(/1\. \$\.item\.price has another value\n.* on GET \/\..*\n- 42\.5\n\+ 43\.5\n/s);
    expect(report.split('## Judged to be noise')[1]).toMatch(/\| \$\.id \| value \| 100% /);
    const history = asText(await w.handle.fetchHistory());
    expect(history).toContain('$.item.price');
    expect(history).not.toMatch(/the-rest-of-the-body|tok-|only-for-copies/);
  },
);

scenario(
  'a version that differs only in noise ramps up, is approved once, and goes on to be promoted',
  async ({ world, context, expect }) => {
    const w = await shadowWorld({ world, context }, QUICK_SHADOW, { replicas: 2, release: { approval: 'steps' } });
    await w.start();
    const waiting = await w.reaches('awaiting-approval');
    expect(waiting.step).toBe(2);
    expect(waiting.weight).toBe(0);
    expect(waiting.percent).toBe(100);
    expect(w.candidate.served.user).toBe(0);
    await w.client.steer(w.service, 'approve');
    await w.reaches(({ step, phase }) => step === 3 && phase === 'awaiting-approval');
    expect(await mirroring(w)).toBe(0);
    await w.client.steer(w.service, 'approve');
    const { outcome, steps } = await w.outcome();
    expect(outcome).toBe('promoted');
    expect(steps.map(({ kind, state }) => `${kind} ${state}`)).toEqual([
      'shadow passed',
      'shadow passed',
      'canary passed',
    ]);
    expect(await w.dropped()).toEqual([]);
    await recordIfAsked('shadow-promoted', w.handle);
  },
);

scenario(
  '--shadow-only passes, tells people, cannot be promoted, and leaves the route as it was',
  async ({ world, context, expect }) => {
    const hook = await receiver(context);
    const w = await shadowWorld({ world, context }, QUICK_SHADOW, {
      spec: { notify: [{ webhook: { url: hook.url }, on: 'promoted' }] },
    });
    const command = w.releaseCli('v2', '--shadow-only', '--json');
    await command.says(/shadow step 1/);
    await expect(w.client.steer(w.service, 'promote')).rejects.toThrow(/runs only its shadow phase/);
    await expect(w.start()).rejects.toThrow(/held by release v2 with/);
    const { code, json } = await command.exited;
    expect(code).toBe(0);
    expect(json().outcome).toBe('passed');
    expect(json().weight).toBe(0);
    expect(w.candidate.served.user).toBe(0);
    expect(await w.gateway.route()).toMatchObject({
      stable: { upstream: [w.stable.url] },
      candidate: null,
      mirroring: 0,
    });
    await until('the notice has come', () => hook.calls[0]);
    expect(hook.calls[0].json).toMatchObject({ event: 'passed', outcome: 'passed' });
    await recordIfAsked('shadow-only', w.handle);
  },
);

for (const [name, change, reason] of [
  ['fails', (_, nth) => ({ status: nth % 3 ? 200 : 500 }), /^error rate is 3\d/],
  ['hangs', () => ({ delayMs: Infinity }), /^error rate is 100%/],
  ['is slow', () => ({ delayMs: 400 }), /^p\d+ latency is/],
]) {
  scenario(`a candidate that ${name} is stopped in shadow`, async ({ world, context, expect }) => {
    const release = { gate: { tolerance: { latencyFloor: '50ms' } } };
    const w = await shadowWorld({ world, context }, { ...QUICK_SHADOW, timeout: '2s' }, { change, release });
    await w.start();
    expect(await w.outcome()).toMatchObject({ outcome: 'rolled-back', reason: expect.stringMatching(reason) });
    expect(w.candidate.served.user).toBe(0);
    expect(await w.dropped()).toEqual([]);
  });
}

scenario('when nothing may be copied, the step is inconclusive and says why', async ({ world, context, expect }) => {
  const w = await shadowWorld(
    { world, context },
    { ...QUICK_SHADOW, exclude: ['/**'] },
    { release: { timeout: '3s' }, rate: 40 },
  );
  await w.start();
  expect(await w.outcome()).toMatchObject({
    outcome: 'inconclusive',
    reason: expect.stringMatching(/not copied: \d+ path/),
  });
  expect(w.candidate.served).toEqual({ user: 0, copy: 0, repeat: 0 });
});

scenario('a step whose traffic stops in its hold does not wait for ever', async ({ world, context, expect }) => {
  const w = await shadowWorld(
    { world, context },
    { ...LONG_SHADOW, maxMismatch: '10%' },
    { release: { timeout: '12s' }, rate: 300 },
  );
  await w.start();
  await w.reaches(({ reason }) => reason.includes('holding'));
  await w.dropped();
  expect(await w.outcome()).toMatchObject({
    outcome: 'inconclusive',
    reason: expect.stringMatching(/copied requests? finished in/),
  });
});

scenario(
  'replies that only the candidate puts beyond comparison do not count as right',
  async ({ world, context, expect }) => {
    const change = (body, nth) => {
      if (nth % 5 === 0) body.padding = 'x'.repeat(2000);
    };
    const w = await shadowWorld(
      { world, context },
      { ...QUICK_SHADOW, steps: [100], maxBody: '1kB' },
      { change, release: { timeout: '8s' } },
    );
    await w.start();
    expect(await w.outcome()).toMatchObject({
      outcome: 'inconclusive',
      reason: expect.stringMatching(/not compared: \d+ too-large/),
    });
  },
);

scenario(
  'the percentage follows a signal and a command, and what is no percentage is ignored',
  async ({ world, context, expect }) => {
    const w = await shadowWorld({ world, context }, LONG_SHADOW, { rate: 80 });
    await w.start();
    await w.reaches('shadow');
    for (const payload of [[], ['lots'], [101], [{ percent: -1 }]]) await w.handle.signal('mirror', ...payload);
    await w.handle.signal('mirror', 0.5);
    await until('0.5% is copied', async () => (await mirroring(w)) === 0.5);
    expect((await w.cli(['mirror', w.service, '100%', '--reason', 'more']).exited).code).toBe(0);
    const status = await w.reaches(({ steps }) => steps[0].percent === 100 && steps[0].candidate?.requests > 50);
    expect(actions(status).filter((action) => action.includes('mirror'))).toEqual([
      ...Array(4).fill('ignored mirror'),
      'mirror',
      'mirror',
    ]);
    expect(status.step).toBe(1);
    expect(await mirroring(w)).toBe(100);

    await w.handle.signal('promote');
    expect((await w.outcome()).outcome).toBe('promoted');
    expect(await w.gateway.route()).toMatchObject({ mirroring: 0, stable: { version: 'v2' } });
    await recordIfAsked('shadow-steered', w.handle);
  },
);

for (const end of ['terminate', 'cancel']) {
  scenario(`a mirror is taken away after ${end}`, async ({ world, context, expect }) => {
    const w = await shadowWorld({ world, context }, LONG_SHADOW, { rate: 40 });
    await w.start();
    await until('copies arrive', () => w.candidate.served.copy > 0);
    await w.handle[end]();
    expect((await w.outcome()).outcome).toBe('rolled-back');
    expect(await w.gateway.route('/mirrors')).toEqual({ mirrors: [] });
  });
}

scenario(
  'a shadow phase outlives a killed gateway, a lapse and new runs, and still finds the mismatch',
  async ({ world, context, expect }) => {
    const w = await shadowWorld(
      { world, context },
      { ...LONG_SHADOW, steps: [100] },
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
    expect(status.reason).toMatch(/item\.price/);
    expect(actions(status)).toEqual(expect.arrayContaining(['lease lapsed']));
  },
);

scenario('a mismatch that a person overrules is judged afresh', async ({ world, context, expect }) => {
  const w = await shadowWorld(
    { world, context },
    { ...QUICK_SHADOW, steps: [100] },
    { change: wrongEvery(3), release: { gate: { autoRollback: false } } },
  );
  await w.start({ shadowOnly: true });
  await w.reaches('paused');
  w.candidate.change = () => undefined;
  await w.client.steer(w.service, 'resume');
  expect(await w.outcome()).toMatchObject({ outcome: 'passed', reason: expect.stringMatching(/overruled/) });
});

scenario('a shadow that cannot be run is refused before the route is touched', async ({ world, context, expect }) => {
  const w = await shadowWorld({ world, context }, QUICK_SHADOW, { tapped: true, rate: 0 });
  const refusal = async (more) => (await w.outcome((await w.start(more)).id)).reason;
  const withShadow = (shadow) => ({ spec: parseSpec({ ...w.spec, release: { shadow } }) });
  expect(await refusal(withShadow({ headers: { 'x-key': { secret: 'ABSENT' } } }))).toMatch(/SLIPWAY_SECRET_ABSENT/);
  w.wire.hook = async (message, pass) => {
    const { status, json } = await pass(message);
    return { status, json: { ...json, mirroring: undefined } };
  };
  expect(await refusal()).toMatch(/too old to mirror/);
  await expect(w.start({ ...withShadow(undefined), shadowOnly: true })).rejects.toThrow(/no release.shadow section/);
  expect((await w.gateway.route()).fence).toBeNull();
});
