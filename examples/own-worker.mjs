// Runs Slipway's workflows and activities in a worker of your own. To add yours, call
// `workerOptions({ workflowsPath, activities })`, where `workflowsPath` is a module that exports your workflows beside
// `export * from 'slipway/workflows'`.
import { NativeConnection, Worker } from '@temporalio/worker';
import { workerOptions } from 'slipway/worker';

const worker = await Worker.create({
  ...workerOptions(),
  connection: await NativeConnection.connect({ address: process.env.TEMPORAL_ADDRESS }),
  namespace: process.env.TEMPORAL_NAMESPACE,
});
await worker.run();
