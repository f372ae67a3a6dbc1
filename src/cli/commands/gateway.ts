import { isatty } from 'node:tty';
import { type Gateway, startGateway } from '../../gateway/server.js';
import type { WriteQueue } from '../../redeliver/write.js';
import type { TemporalOptions, TemporalSettings } from '../../runtime/temporal-settings.js';
import { loadGatewayConfig } from '../../spec/gateway/load.js';
import { type JsonFlag, printResult } from '../output.js';
import { waitForInterrupt } from '../shutdown.js';

/**
 * Starts a gateway from its config file, and reloads it on SIGHUP. Temporal's client is loaded only if a route queues
 * writes.
 */
export async function startGatewayFromFile(file: string, temporal: () => Promise<TemporalSettings>): Promise<Gateway> {
  const openQueue = async (): Promise<WriteQueue> =>
    (await import('../../runtime/client/writes.js')).openWriteQueue(await temporal());
  const starting = loadGatewayConfig(file).then((config) => startGateway(config, { file, openQueue }));
  const hadTerminal = isatty(2);
  process.on('SIGHUP', () => {
    // A terminal also sends SIGHUP as it closes, and the gateway should then stop.
    if (hadTerminal && !isatty(2)) process.kill(process.pid, 'SIGTERM');
    else starting.then(({ reload }) => reload()).catch(() => undefined);
  });
  return starting;
}

export async function run(file: string, flags: JsonFlag & TemporalOptions): Promise<number> {
  const interrupted = waitForInterrupt();
  const { url, adminUrl, close } = await startGatewayFromFile(file, async () =>
    (await import('../../runtime/temporal-settings.js')).temporalSettings(flags),
  );
  printResult(flags, { url, adminUrl }, []);
  await interrupted;
  await close();
  return 0;
}
