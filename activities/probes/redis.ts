import type { Probe } from '../../src/spec/service/probes.js';
import type { Secrets } from '../clients/secrets.js';
import { loginOf } from './login.js';
import { closing, expectAnswer, type Prober } from './prober.js';

export async function redisProber(settings: NonNullable<Probe['redis']>, secrets: Secrets): Promise<Prober> {
  const { host, port, tls, user, password, database } = loginOf(settings, secrets, /^rediss?:$/, 6379);
  const { createClient } = await import('@redis/client');
  return (signal) => {
    const socket = { host, port, reconnectStrategy: false as const, connectTimeout: 60_000, signal };
    const client = createClient({
      socket: tls ? { ...socket, tls } : socket,
      username: user || undefined,
      password: password || undefined,
      database: Number(database) || undefined,
      disableClientInfo: true,
    }).on('error', () => undefined);
    return closing(
      signal,
      () => client.isOpen && client.destroy(),
      async () => {
        await client.connect();
        const answer: unknown = await client.sendCommand(settings.command);
        expectAnswer(Array.isArray(answer) ? answer[0] : answer, settings.expect);
      },
    );
  };
}
