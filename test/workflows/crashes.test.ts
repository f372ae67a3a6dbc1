// Releases in which the worker, the gateway, Temporal or the CLI is killed.
import { execFileSync } from 'node:child_process';
import { until } from '../support/helpers.mjs';
import { startTemporal } from '../support/processes.mjs';
import { actions, HOLDING, ONE_STEP, scenario, weightsSet } from '../support/release-test.mjs';

/** One step that is long enough for a process to be killed and started again within it. */
const SLOW = { canary: { steps: [25], hold: '10s', warmup: '0s' }, bake: '0s' };
const childOf = (pid) => Number(execFileSync('pgrep', ['-P', `${pid}`], { encoding: 'utf8' }));

scenario(
  'a rollback that cannot be confirmed ends as not restored, and is finished later',
  async ({ world, expect }) => {
    const w = await world({ rate: 0, release: { ...HOLDING, lease: '30s' } });
    const command = w.releaseCli('v2', '--json');
    await command.says(/shifted/);
    await w.gateway.stop();
    await w.handle.signal('rollback');
    const { code, json } = await command.exited;
    expect(code).toBe(5);
    expect(json()).toMatchObject({ outcome: 'not-restored', reason: expect.stringContaining(w.gateway.admin) });

    await w.gateway.start();
    await until('the guard has cleared the route', async () => (await w.gateway.route()).candidate === null);
  },
);

for (const [kind, failEvery, outcome, serving] of [
  ['good', 0, 'promoted', 'v2'],
  ['bad', 4, 'rolled-back', 'v1'],
]) {
  const release = failEvery ? HOLDING : SLOW;

  /** Runs `crash` in mid-step. A bad candidate fails only once `crash` calls `reveal`, so the verdict comes afterwards. */
  async function survives(expect, w, crash) {
    const command = w.releaseCli('v2', '--json');
    await command.says(/shifted/);
    await w.midStep();
    await crash(() => Object.assign(w.candidate, { failEvery }));
    const { code, json } = await command.exited;
    expect(json().outcome).toBe(outcome);
    expect(code).toBe(failEvery ? 1 : 0);
    expect(weightsSet(json())).toEqual([25]);
    expect(await w.serves()).toEqual({ [serving]: 100 });
  }

  scenario(`kill -9 of the worker in mid-step: a ${kind} version ends ${outcome}`, async ({ world, expect }) => {
    const w = await world({ ownWorker: true, release });
    await survives(expect, w, async (reveal) => {
      await w.worker.kill();
      reveal();
      await w.worker.start();
    });
    expect(await w.dropped()).toEqual([]);
  });

  scenario(`kill -9 of the gateway in mid-step: a ${kind} version ends ${outcome}`, async ({ world, expect }) => {
    const w = await world({ ownGateway: true, release });
    await survives(expect, w, async (reveal) => {
      await w.gateway.daemon.kill();
      await w.reaches((status) => status.reason.includes('cannot be reached'));
      reveal();
      await w.gateway.daemon.start();
    });
    await w.gateway.daemon.kill();
    await w.gateway.daemon.start();
    expect(await w.serves()).toEqual({ [serving]: 100 });
  });

  scenario(`kill -9 of Temporal in mid-step: a ${kind} version ends ${outcome}`, async ({ world, expect, context }) => {
    const temporal = await startTemporal(context, '--no-worker');
    const w = await world({ temporal, ownWorker: true, release });
    await survives(expect, w, async (reveal) => {
      // One run kills `up` and so its server; the other kills only the server, which `up` starts again.
      if (failEvery) await temporal.kill();
      else process.kill(childOf(childOf(temporal.proc.pid)), 'SIGKILL');
      reveal();
      await (failEvery ? temporal.start() : temporal.proc.says(/starting it again/));
    });
    expect(await w.dropped()).toEqual([]);
  });
}

scenario('kill -9 of the CLI changes nothing, and the same command rejoins', async ({ world, expect }) => {
  const w = await world({ release: { ...ONE_STEP, approval: 'promotion' } });
  const first = w.releaseCli('v2');
  await first.says(/shifted/);
  await first.kill();
  const second = w.releaseCli('v2', '--json');
  await second.says(/Joined[\s\S]*awaiting approval/);
  await w.handle.signal('approve');
  expect((await second.exited).json().outcome).toBe('promoted');
});

scenario('with no worker the lease lapses, and the step is redone when one returns', async ({ world, expect }) => {
  const w = await world({ ownWorker: true, release: { ...SLOW, lease: '8s' } });
  await w.start();
  await w.midStep();
  await w.worker.kill();
  await until('the lease has lapsed', async () => (await w.gateway.route()).leaseLeftMs === 0);
  expect(await w.serves()).toEqual({ v1: 100 });

  await w.worker.start();
  await w.reaches((status) => actions(status).includes('lease lapsed'));
  const status = await w.outcome();
  expect(status.outcome).toBe('promoted');
  expect(weightsSet(status)).toEqual([25, 25]);
  expect(status.steps[0]).toMatchObject({ state: 'passed', attempts: 2 });
  expect(await w.dropped()).toEqual([]);
});

scenario('time that passes, across a worker restart too, never promotes', async ({ world, expect }) => {
  const w = await world({ ownWorker: true, rate: 0, release: { timeout: '3s', onInconclusive: 'pause' } });
  await w.start();
  await w.reaches((status) => status.steps[0].candidate);
  await w.worker.kill();
  await w.worker.start();
  await w.reaches('paused');
  await w.handle.signal('resume');
  const status = await w.reaches(
    (now) => actions(now).filter((action) => action.startsWith('no verdict')).length === 2,
  );
  expect(status).toMatchObject({ phase: 'paused', step: 1, weight: 25 });
  expect(actions(status)).not.toContain('passed');
});

scenario('with no worker, commands say so, and a rollback is kept and beats a promotion', async ({ world, expect }) => {
  const w = await world({ ownWorker: true, rate: 0, release: HOLDING });
  await w.start();
  await w.reaches((status) => status.weight === 25);
  await w.worker.kill();
  await w.handle.signal('promote');

  const names = ['status', 'watch', 'pause', 'rollback'];
  const [status, watch, pause, rollback] = await Promise.all(
    names.map((name) => w.cli([name, w.service, '--json']).exited),
  );
  for (const result of [status, watch, pause, rollback]) {
    expect(result).toMatchObject({ code: 4, stderr: expect.stringContaining('No worker is polling') });
  }
  expect(status.json()).toMatchObject({ service: w.service, version: 'v2', phase: 'canary', weight: 25, stale: true });
  expect(rollback.stderr).toContain('The rollback is recorded');

  await w.worker.start();
  const ended = await w.reaches('rolled-back');
  expect(await w.serves()).toEqual({ v1: 100 });

  // A finished release needs no worker to be read. A new one is withdrawn, though the dead worker is still listed.
  await w.worker.kill();
  expect(await w.status()).toEqual(ended);
  await expect(w.start({ version: 'v3' })).rejects.toThrow(/No worker is polling.*withdrawn/);
  expect(await w.status()).toMatchObject({ version: 'v3', outcome: 'not-started' });
});
