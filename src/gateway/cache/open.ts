import type { Log } from '../../common/node/logger.js';
import type { GatewayConfig } from '../../spec/gateway/config.js';
import { type Environment, readSecret } from '../../spec/parse/secrets.js';
import type { CacheStore } from './store.js';

/** Nothing, if replies are kept in memory. */
export async function openSharedCache(
  { cache: { store } }: GatewayConfig,
  env: Environment,
  log: Log,
): Promise<CacheStore | undefined> {
  if (store === 'memory') return undefined;
  const { RedisStore } = await import('./redis.js');
  return new RedisStore(typeof store === 'string' ? store : readSecret(store, env), log).open();
}
