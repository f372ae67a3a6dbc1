// The time-skipping server does not tell a parent that its child was terminated, so these stubs run on a real server.
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { heartbeat } from '@temporalio/activity';
import { Client, Connection } from '@temporalio/client';
import { DefaultLogger, NativeConnection, Runtime, Worker } from '@temporalio/worker';
import { expect, inject, test } from 'vitest';
import { failure } from '../../activities/failures.js';
import { runActivities } from '../../activities/runs.js';
import { root, until } from '../support/helpers.mjs';
import { recordIfAsked } from '../support/histories.mjs';
import { actions, CANDIDATE, NO_DATA, stubRelease } from '../support/stub-release.mjs';

Runtime.install({ logger: new DefaultLogger('ERROR'), shutdownSignals: [] });

const QUICK = { canary: { steps: [50], hold: '1s', warmup: '0s' }, window: '1s', bake: '0s' };
const waveStates = ({ waves }) => Object.fromEntries(waves.map(({ name, state }) => [name, state]));

/** Keeps the calling activity open until `isDone` returns true. */
const waitInActivity = (isDone) =>
  until('the activity may end', () => {
    heartbeat();
    return isDone();
  });

/** Stubs a release in the waves `eu` and `us`. A test may replace an entry of `activities` at any time. */
async function stubWaves({ onTestFinished }, waves = {}) {
  const { address } = inject('temporal');
  const service = `waves-${randomUUID().slice(0, 8)}`;
  const connection = await Connection.connect({ address });
  const { workflow } = new Client({ connection });
  const handle = workflow.getHandle(`slipway/${service}`);
  const activities = { ...runActivities };
  const temporal = {
    activities,
    now: Date.now,
    waitInActivity,
    handle: () => handle,
    start: (type, workflowId, plan) => workflow.start(type, { workflowId, taskQueue: service, args: [plan] }),
  };
  const { routes, start } = stubRelease(temporal, {
    release: QUICK,
    waves: { order: ['eu', 'us'], soak: '0s', ...waves },
    spec: { service },
  });

  const workerConnection = await NativeConnection.connect({ address });
  const worker = await Worker.create({
    connection: workerConnection,
    taskQueue: service,
    workflowBundle: { codePath: join(root, 'dist/workflow-bundle.js') },
    activities: Object.fromEntries(
      Object.keys(activities).map((name) => [name, async (...args) => activities[name](...args)]),
    ),
  });
  const running = worker.run();
  onTestFinished(async () => {
    worker.shutdown();
    await running;
    await Promise.all([workerConnection.close(), connection.close()]);
  });

  return {
    activities,
    handle,
    routes,
    start,
    terminate: (wave) => workflow.getHandle(`${handle.workflowId}/wave/${wave}`).terminate(),
    reaches: (check) =>
      until(`${check}`, async () => {
        const status = await handle.query('status');
        return check(status) && status;
      }),
    outcome: () => handle.result().catch((error) => error.cause.details[0]),
  };
}

test('a terminated wave counts as rolled back only once its guard has restored it', async (context) => {
  const release = await stubWaves(context, { onFailure: 'rollback' });
  const { restoreTraffic } = release.activities;
  let guardMayRestore = false;
  release.activities.restoreTraffic = async (target, ...rest) => {
    if (target.traffic.gateway.route === 'us') await waitInActivity(() => guardMayRestore);
    return restoreTraffic(target, ...rest);
  };
  release.routes.us.gate = NO_DATA;
  await release.start();
  await release.reaches((status) => actions(status).includes('wave us shifted'));

  await release.terminate('us');
  // The other wave goes back without waiting for that guard.
  const waiting = await release.reaches((status) => waveStates(status).eu === 'rolled-back');
  expect(waiting.phase).toBe('rolling-back');
  expect(waveStates(waiting).us).toBe('running');

  guardMayRestore = true;
  const report = await release.outcome();
  expect(report.outcome).toBe('rolled-back');
  expect(report.reason).toMatch(/^wave us: its workflow was ended/);
  expect(waveStates(report)).toEqual({ eu: 'rolled-back', us: 'rolled-back' });
  expect(release.routes.us.writes.at(-1)).toBe('restored');
  await recordIfAsked('waves-wave-terminated', release.handle);
});

test('a terminated wave whose guard cannot restore it is reported as not restored', async (context) => {
  const release = await stubWaves(context);
  const { restoreTraffic } = release.activities;
  let hasEnded = false;
  release.routes.eu.gate = NO_DATA;
  release.activities.restoreTraffic = () => {
    // The guard goes on trying after it has reported the failure, and this lets it finish.
    release.activities.restoreTraffic = async (...args) => {
      await waitInActivity(() => hasEnded);
      return restoreTraffic(...args);
    };
    throw failure('badInput', 'the token was revoked');
  };
  await release.start();
  await release.reaches(({ weight }) => weight === 50);

  await release.terminate('eu');
  const report = await release.outcome();
  hasEnded = true;
  expect(report.outcome).toBe('not-restored');
  expect(report.reason).toMatch(/^wave eu: .*the rollback could not be confirmed: the token was revoked$/);
  expect(actions(report)).not.toContain('restored');
});

test('a terminated wave whose promotion the router has recorded is reported as promoted', async (context) => {
  const release = await stubWaves(context);
  const { shiftTraffic } = release.activities;
  release.activities.shiftTraffic = async (target, split) => {
    await shiftTraffic(target, split);
    if (split.stable.upstream[0] === CANDIDATE) await release.terminate('eu');
  };
  await release.start();

  const report = await release.outcome();
  expect(waveStates(report)).toEqual({ eu: 'promoted', us: 'pending' });
  expect(report.reason).toMatch(/; the new version stays in eu$/);
});
