import { refuse } from '../../common/errors.js';
import { listenOrThrow } from '../../common/node/listen.js';
import { JsonLog } from '../../common/node/logger.js';
import { createCodecServer } from '../../runtime/codec-server.js';
import { codecFor, payloadKeysIn } from '../../runtime/payload-codec.js';
import { type JsonFlag, printMessage, printResult } from '../output.js';
import { waitForInterrupt } from '../shutdown.js';

export async function run(flags: JsonFlag & { port: number; ui: string }): Promise<number> {
  const keys = payloadKeysIn(process.env);
  const ui = URL.parse(flags.ui);
  if (keys.reading.length === 0) refuse('SLIPWAY_PAYLOAD_KEY is not set, so there is nothing to decrypt with.');
  if (!ui || !/^https?:$/.test(ui.protocol))
    return refuse('--ui must be the URL of the web UI, such as https://temporal.internal');
  const interrupted = waitForInterrupt();
  const logger = new JsonLog();
  const server = createCodecServer(codecFor('client', keys), ui.origin, logger.log);
  await listenOrThrow('the codec server', server, { host: '127.0.0.1', port: flags.port });
  const url = `http://127.0.0.1:${flags.port}`;
  printMessage(`Decrypting for ${ui.origin}. Set its codec server to ${url}`);
  printResult(flags, { url }, []);
  await interrupted;
  await logger.flush();
  return 0;
}
