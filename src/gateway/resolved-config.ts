import { availableParallelism } from 'node:os';
import { refuse } from '../common/errors.js';
import type { GatewayConfig } from '../spec/gateway/config.js';
import { PEM_KEYS, pemHolders } from '../spec/gateway/connections.js';
import { type Environment, readSecret } from '../spec/parse/secrets.js';
import { readText } from '../spec/parse/text.js';
import { Sealer } from './redeliver/sealer.js';
import { type Files, identityOf, trustOf } from './tls.js';

const MAX_PEM_BYTES = 2 ** 20;

/** A config with all that it refers to, so that each process puts the very same into effect and none can fail to. */
export interface Setup {
  config: GatewayConfig;
  files: Files;
  /** How many serve traffic. */
  processes: number;
}

export const pemPaths = (config: GatewayConfig): string[] =>
  pemHolders(config).flatMap((holder) => PEM_KEYS.flatMap((key) => holder[key] ?? []));

export async function prepare(
  config: GatewayConfig,
  env: Environment,
  processes = config.workers === 'auto' ? availableParallelism() : config.workers,
): Promise<Setup> {
  const read = async (path: string): Promise<[string, string]> => [path, await readText(path, MAX_PEM_BYTES)];
  const files = Object.fromEntries(await Promise.all(pemPaths(config).map(read)));
  if (config.tls) identityOf(config.tls, files);
  if (config.token) readSecret(config.token, env);
  for (const { tls, mirror = [], sync } of config.routes) {
    trustOf(tls, files);
    for (const value of mirror.flatMap(({ headers }) => Object.values(headers)))
      if (typeof value !== 'string') readSecret(value, env);
    if (sync) new Sealer(sync.key, env);
  }
  return { config, files, processes };
}

/** Refuses a change that only a restart can make. */
export function checkChange(before: GatewayConfig, after: GatewayConfig): void {
  const fixed = ({ listen, admin, state, workers, cache, tls }: GatewayConfig): Record<string, unknown> => ({
    listen,
    admin,
    state,
    workers,
    'cache.store': cache.store,
    'whether there is tls': Boolean(tls),
  });
  const [was, is] = [fixed(before), fixed(after)];
  const changed = Object.keys(was).filter((key) => JSON.stringify(was[key]) !== JSON.stringify(is[key]));
  if (changed.length > 0) refuse(`only a restart can change ${changed.join(', ')}`);
}
