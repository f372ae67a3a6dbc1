import { freePort, until } from '../support/helpers.mjs';
import { daemon, startTemporal } from '../support/processes.mjs';
import { HOLDING, scenario } from '../support/release-test.mjs';
import { call } from '../support/servers.mjs';

scenario(
  'a worker shows its health and its runs, hands them over on SIGTERM, and stops even without Temporal',
  async ({ world, context, expect }) => {
    const temporal = await startTemporal(context, '--no-worker');
    const w = await world({ temporal, ownWorker: true, release: HOLDING });
    await w.start();
    await w.midStep();
    const address = `127.0.0.1:${await freePort()}`;
    const env = { TEMPORAL_ADDRESS: temporal.address, SLIPWAY_TASK_QUEUE: w.service };
    const second = await daemon(context, ['worker', '--metrics', address], /ready/, { env });
    const get = (path) => call(`http://${address}${path}`);
    const shows = (pattern) =>
      until(`it shows ${pattern}`, async () => pattern.test((await get('/metrics')).text), { every: 250 });

    expect((await w.worker.kill('SIGTERM')).code).toBe(0);
    await shows(new RegExp(`^slipway_run_weight{service="${w.service}"} 25$`, 'm'));
    await shows(/^slipway_worker_activities_total{activity="\w+",result="done"} [1-9]/m);
    expect((await w.status()).steps[0].attempts).toBe(1);
    await w.client.steer(w.service, 'rollback');
    await shows(/^slipway_run_phase{.*kind="release",name="v2",phase="rolled-back"} 1$/m);
    expect((await get('/health')).status).toBe(200);
    expect((await get('/ready')).status).toBe(200);
    expect(await w.dropped()).toEqual([]);

    await temporal.kill();
    await until('it is not ready', async () => (await get('/ready')).status === 503);
    await shows(/^slipway_worker_temporal_up 0$/m);
    expect((await get('/health')).status).toBe(200);
    expect((await second.kill('SIGTERM')).code).toBe(0);
  },
);
