import type { Log } from '../../common/node/logger.js';
import type { GatewayConfig } from '../../spec/gateway/config.js';
import { type Environment, readSecret } from '../../spec/parse/secrets.js';
import type { CacheStore } from './store.js';

/** Opens the cache's Redis store. Returns undefined if the config keeps the cache in memory. */
export async function openSharedCache(
  { cache: { store } }: GatewayConfig,
  env: Environment,
  log: Log,
): Promise<CacheStore | undefined> {
  if (store === 'memory') return undefined;
  const { RedisCacheStore } = await import('./redis.js');
  return new RedisCacheStore(typeof store === 'string' ? store : readSecret(store, env), log).open();
}
