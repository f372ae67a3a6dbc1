// A user's worker, which bundles their workflow and registers their activity beside Slipway's.
import { fileURLToPath } from 'node:url';
import { NativeConnection, Worker } from '@temporalio/worker';
import { workerOptions } from 'slipway/worker';

const worker = await Worker.create({
  ...workerOptions({
    workflowsPath: fileURLToPath(new URL('./workflows.mjs', import.meta.url)),
    activities: { greet: async (name) => `Hello, ${name}` },
  }),
  connection: await NativeConnection.connect({ address: process.env.TEMPORAL_ADDRESS }),
});
await worker.run();
