import { unescape as decoded } from 'node:querystring';
import type { SecretRef } from '../../src/spec/parse/values.js';
import type { Secrets } from '../clients/secrets.js';
import { failure } from '../failures.js';

export interface ConnectionSettings {
  host: string;
  port: number;
  user: string;
  password: string;
  database: string;
  tls: boolean;
}

/**
 * Reads a database's URL and secrets. Every field gets a value, so that no driver fills one in from the worker's own
 * variables or files.
 */
export function connectionSettingsOf(
  settings: { url: string | SecretRef; password?: SecretRef; tls: boolean },
  secrets: Secrets,
  scheme: RegExp,
  defaultPort: number,
): ConnectionSettings {
  const url = URL.parse(secrets.reveal(settings.url));
  if (!url?.hostname || !scheme.test(url.protocol))
    throw failure('badInput', 'its secret is not a URL of that kind of server');
  const asked = url.searchParams.get('sslmode') ?? url.searchParams.get('ssl-mode') ?? '';
  return {
    host: url.hostname.replace(/[[\]]/g, ''),
    port: Number(url.port || defaultPort),
    user: decoded(url.username),
    password: settings.password ? secrets.reveal(settings.password) : decoded(url.password),
    database: decoded(url.pathname.slice(1)),
    tls: settings.tls || url.protocol === 'rediss:' || /^(require|verify)/i.test(asked),
  };
}
