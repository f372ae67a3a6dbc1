// Secrets reach the gateway from the worker's environment, and appear nowhere else.
import { until } from '../support/helpers.mjs';
import { asText } from '../support/histories.mjs';
import { scenario } from '../support/release-test.mjs';

const TOKEN = 'tok-5f1c9e0d7a';
const WITH_ADMIN_TOKEN = {
  ownWorker: true,
  rate: 0,
  config: { token: { secret: 'ADMIN' } },
  gatewayEnv: { SLIPWAY_SECRET_ADMIN: TOKEN },
};

scenario('a secret reaches the gateway, and no history, log or report', async ({ world, expect }) => {
  const w = await world({ ...WITH_ADMIN_TOKEN, tapped: true, workerEnv: { SLIPWAY_SECRET_ADMIN: TOKEN } });
  w.wire.hook = (message, pass) =>
    message.path.endsWith('/counts')
      ? { status: 500, json: { error: `bad header ${message.authorization}` } }
      : pass(message);
  const command = w.releaseCli('v2', '--json');
  await command.says(/shifted/);
  await w.reaches((status) => status.reason.includes('bad header Bearer ***'));
  await w.handle.signal('promote');
  const { code, stdout, stderr } = await command.exited;
  expect(code).toBe(0);

  const guard = w.workflow.getHandle((await w.handle.describe()).memo.guard);
  await until('the guard has ended', () => guard.result());
  const histories = [asText(await w.handle.fetchHistory()), asText(await guard.fetchHistory())];
  for (const history of histories) expect(history).toContain('ADMIN');
  for (const text of [...histories, stdout, stderr, w.worker.proc.stderr]) expect(text).not.toContain(TOKEN);
});

scenario('a spec can name only SLIPWAY_SECRET_ variables, and a missing one is named', async ({ world, expect }) => {
  const w = await world({ ...WITH_ADMIN_TOKEN, workerEnv: { ADMIN: TOKEN } });
  const { code, stderr } = await w.releaseCli('v2').exited;
  expect(code).toBe(2);
  expect(stderr).toContain('SLIPWAY_SECRET_ADMIN is missing');
});
