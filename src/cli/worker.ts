import { type TemporalOptions, temporalSettings } from '../runtime/temporal-settings.js';
import { startWorker } from '../runtime/worker.js';
import { interruption } from './lifetime.js';
import { answer, type JsonFlag, say } from './output.js';

export async function run(flags: TemporalOptions & JsonFlag): Promise<number> {
  const settings = temporalSettings(flags);
  const { connection, namespace, taskQueue } = settings;
  const worker = await startWorker(settings);
  const interrupted = interruption();
  say(`Worker ready: task queue "${taskQueue}", namespace "${namespace}", Temporal at ${connection.address}`);
  answer(flags, { address: connection.address, namespace, taskQueue }, []);
  await Promise.race([interrupted, worker.done]);
  await worker.stop();
  return 0;
}
