// Records a history for each way that a release can go. Usage: node test/support/record-histories.mjs PREFIX [WAY…]
import { parseSpec } from '#slipway/src/index.js';
import { cleanups, until } from './basics.mjs';
import { withDrill } from './drills.mjs';
import { saveHistory } from './histories.mjs';
import { startTemporal } from './processes.mjs';
import { receiver } from './servers.mjs';
import { createWorld, HOLDING, ONE_STEP } from './world.mjs';

const [prefix, ...only] = process.argv.slice(2);
if (!prefix) throw new Error('Give a prefix for the new fixtures, such as the version of the package');

const inMidStep = (act) => async (w) => {
  await w.start();
  await w.midStep();
  await act(w);
};

const WAYS = {
  promoted: [
    { release: { ...ONE_STEP, approval: 'promotion', bake: '1s' } },
    async (w) => {
      await w.start();
      await w.reaches('awaiting-approval');
      await w.client.steer(w.service, 'pause', { by: 'on-call' });
      await w.handle.signal('approve');
      await w.handle.signal('resume');
    },
  ],
  encrypted: [
    { ownWorker: true, env: { SLIPWAY_PAYLOAD_KEY: 'k'.repeat(32) }, candidate: { failEvery: 2 } },
    (w) => w.start(),
  ],
  announced: [
    { release: ONE_STEP },
    async (w, context) => {
      await w.client.drills.dryRun(withDrill(w).request());
      await w.client.dryRun(w.request());
      await w.start({ spec: parseSpec({ ...w.spec, notify: [{ webhook: { url: (await receiver(context)).url } }] }) });
    },
  ],
  forced: [{ release: HOLDING }, inMidStep((w) => w.handle.signal('promote'))],
  failed: [{ candidate: { failEvery: 2 } }, (w) => w.start()],
  'rolled-back': [{ release: HOLDING }, inMidStep((w) => w.handle.signal('rollback'))],
  inconclusive: [{ rate: 0, release: { timeout: '2s' } }, (w) => w.start()],
  cancelled: [{ release: HOLDING }, inMidStep((w) => w.handle.cancel())],
  terminated: [{ release: HOLDING }, inMidStep((w) => w.handle.terminate())],
  'not-started': [{ rate: 0 }, (w) => w.start({ candidate: [w.stable.url] })],
  'not-restored': [
    { release: { ...HOLDING, lease: '30s' } },
    inMidStep(async (w) => {
      await w.gateway.stop();
      await w.handle.signal('rollback');
    }),
  ],
  continued: [{ release: ONE_STEP }, (w) => w.startShortLived()],
  lapsed: [
    { ownWorker: true, release: { ...HOLDING, lease: '5s' } },
    inMidStep(async (w) => {
      await w.worker.kill();
      await until('the lease has lapsed', async () => (await w.gateway.route()).leaseLeftMs === 0);
      await w.worker.start();
      await w.reaches((status) => status.steps[0].attempts === 2 && status.weight === 25);
      await w.handle.signal('promote');
    }),
  ],
};

const save = (name, handle) => saveHistory(`${prefix}-${name}`, handle);

const shared = cleanups();
try {
  const temporal = await startTemporal(shared);
  for (const [name, [options, play]] of Object.entries(WAYS)) {
    if (only.length > 0 && !only.includes(name)) continue;
    const context = cleanups();
    try {
      const w = await createWorld(context, temporal, { service: name, ...options });
      await play(w, context);
      const { id, outcome } = await w.outcome();
      await save(name, w.handle);
      if (name === 'continued') await save('continuing', w.workflow.getHandle(w.handle.workflowId, id));
      if (['promoted', 'terminated'].includes(name))
        await save(`${name}-guard`, w.workflow.getHandle((await w.handle.describe()).memo.guard));
      for (const type of name === 'announced' ? ['drillCheck', 'releaseCheck', 'releaseNotice'] : []) {
        const query = `WorkflowType = "${type}" AND ExecutionStatus = "Completed"`;
        const first = async () => (await w.workflow.list({ query })[Symbol.asyncIterator]().next()).value;
        await save(
          type.replace(/[A-Z]/, (letter) => `-${letter.toLowerCase()}`),
          w.workflow.getHandle((await until(`a ${type} has ended`, first)).workflowId),
        );
      }
      console.log(`${name}: ${outcome}`);
    } finally {
      await context.run();
    }
  }
} finally {
  await shared.run();
}
