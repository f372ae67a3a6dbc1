// The built-in worker, with one more activity, whose bug quotes secrets in its message and in its cause.
import { fileURLToPath } from 'node:url';
import { supervised } from '#slipway/activities/supervised.js';
import { temporalSettings } from '#slipway/src/runtime/temporal-settings.js';
import { startWorker } from '#slipway/src/runtime/worker/worker.js';

async function activityWithBug() {
  const cause = new Error(`cannot parse ${process.env.SLIPWAY_SECRET_HOOK}`);
  throw new TypeError(`${process.env.SLIPWAY_SECRET_ADMIN} is not a function`, { cause });
}

const worker = await startWorker(temporalSettings(), {
  workflowsPath: fileURLToPath(new URL('./workflows.mjs', import.meta.url)),
  activities: { activityWithBug: supervised(activityWithBug) },
});
console.error('ready');
await worker.done;
