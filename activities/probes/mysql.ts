import { connect } from 'node:net';
import type { RowDataPacket } from 'mysql2';
import type { z } from 'zod';
import type { Secrets } from '../clients/secrets.js';
import { defineProbe } from '../define.js';
import { connectionSettingsOf } from './connection-settings.js';
import { expectAnswer, type Prober, withCleanup } from './prober.js';
import { sqlSchema } from './settings.js';

const schema = sqlSchema(['mysql', 'mariadb'], 'mysql://app@db:3306/shop');

async function mysqlProber(settings: z.output<typeof schema>, secrets: Secrets): Promise<Prober> {
  const { tls, database, ...login } = connectionSettingsOf(settings, secrets, /^(mysql|mariadb):$/, 3306);
  const { createConnection } = await import('mysql2/promise');
  const options = {
    ...login,
    database: database || undefined,
    ssl: tls ? { rejectUnauthorized: true, verifyIdentity: true } : undefined,
    supportBigNumbers: true,
    dateStrings: true,
    connectTimeout: 0,
    flags: ['-LOCAL_FILES'],
  };
  return (signal) => {
    const socket = connect({ host: login.host, port: login.port, noDelay: true }).on('error', () => undefined);
    return withCleanup(
      signal,
      () => socket.destroy(),
      async () => {
        const connection = await createConnection({ ...options, stream: socket });
        connection.on('error', () => undefined);
        // A server counts a connection that ends without a goodbye as aborted, and logs it.
        const [rows] = await connection
          .query<RowDataPacket[]>({ sql: settings.query, rowsAsArray: true })
          .finally(() => connection.end());
        expectAnswer(rows[0]?.[0], settings.expect);
      },
    );
  };
}

export const mysql = defineProbe({
  key: 'mysql',
  description: 'A query.',
  schema,
  create: (settings, { secrets }) => mysqlProber(settings, secrets),
});
