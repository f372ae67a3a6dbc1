import { isatty } from 'node:tty';
import { type Gateway, startGateway } from '../../gateway/server.js';
import type { WriteQueue } from '../../redeliver/write.js';
import type { TemporalOptions, TemporalSettings } from '../../runtime/temporal-settings.js';
import { loadGatewayConfig } from '../../spec/gateway/load.js';
import { interruption } from '../lifetime.js';
import { answer, type JsonFlag } from '../output.js';

/** A gateway that SIGHUP reloads. Temporal's client is loaded only if a route queues writes. */
export async function startFrom(file: string, temporal: () => Promise<TemporalSettings>): Promise<Gateway> {
  const openQueue = async (): Promise<WriteQueue> =>
    (await import('../../runtime/client/writes.js')).openWriteQueue(await temporal());
  const starting = loadGatewayConfig(file).then((config) => startGateway(config, { file, openQueue }));
  const hadTerminal = isatty(2);
  process.on('SIGHUP', () => {
    // It is also what a terminal sends as it closes.
    if (hadTerminal && !isatty(2)) process.kill(process.pid, 'SIGTERM');
    else starting.then(({ reload }) => reload()).catch(() => undefined);
  });
  return starting;
}

export async function run(file: string, flags: JsonFlag & TemporalOptions): Promise<number> {
  const interrupted = interruption();
  const { url, adminUrl, close } = await startFrom(file, async () =>
    (await import('../../runtime/temporal-settings.js')).temporalSettings(flags),
  );
  answer(flags, { url, adminUrl }, []);
  await interrupted;
  await close();
  return 0;
}
