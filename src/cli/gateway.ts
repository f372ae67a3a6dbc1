import { startGateway } from '../gateway/server.js';
import { loadGatewayConfig } from '../spec/load.js';
import { interruption } from './lifetime.js';
import { answer, type JsonFlag } from './output.js';

export async function run(file: string, flags: JsonFlag): Promise<number> {
  const interrupted = interruption();
  const { url, adminUrl, close } = await startGateway(await loadGatewayConfig(file));
  answer(flags, { url, adminUrl }, []);
  await interrupted;
  await close();
  return 0;
}
