import { availableParallelism } from 'node:os';
import { refuse } from '../common/errors.js';
import type { GatewayConfig } from '../spec/gateway/config.js';
import { PEM_KEYS, pemHolders } from '../spec/gateway/connections.js';
import { type Environment, readSecret } from '../spec/parse/secrets.js';
import { readText } from '../spec/parse/text.js';
import { RouteEdits } from './edits/route-edits.js';
import { readDescriptorSet } from './mirror/grpc/descriptor-set.js';
import { WriteCipher } from './redeliver/write-cipher.js';
import { loadServerCertificates, loadTlsClientOptions, type PemFiles } from './tls.js';

const MAX_PEM_BYTES = 2 ** 20;

/**
 * A config together with the files that it refers to, read and checked once. Every process therefore applies the same
 * content, and none can fail to apply it.
 */
export interface ResolvedConfig {
  config: GatewayConfig;
  files: PemFiles;
  /** Each route's descriptor set in base64, by its path. */
  descriptorSets: Record<string, string>;
  /** The number of processes that serve traffic. */
  processes: number;
}

const pemPaths = (config: GatewayConfig): string[] =>
  pemHolders(config).flatMap((holder) => PEM_KEYS.flatMap((key) => holder[key] ?? []));

const descriptorSetPaths = ({ routes }: GatewayConfig): string[] => routes.flatMap((one) => one.descriptorSet ?? []);

export const filePaths = (config: GatewayConfig): string[] => [...pemPaths(config), ...descriptorSetPaths(config)];

/** Reads a config's files, and throws if any certificate, key or secret that the config names is unusable. */
export async function resolveConfig(
  config: GatewayConfig,
  env: Environment,
  processes = config.workers === 'auto' ? availableParallelism() : config.workers,
): Promise<ResolvedConfig> {
  const read = async (path: string): Promise<[string, string]> => [path, await readText(path, MAX_PEM_BYTES)];
  const files = Object.fromEntries(await Promise.all(pemPaths(config).map(read)));
  // The results below are discarded. Each call is made only because it throws on bad input.
  if (config.tls) loadServerCertificates(config.tls, files);
  if (config.token) readSecret(config.token, env);
  for (const route of config.routes) {
    const { tls, auth, mirror = [], sync } = route;
    loadTlsClientOptions(tls, files);
    loadTlsClientOptions(auth?.tls, files);
    RouteEdits.of(route, env);
    for (const value of mirror.flatMap(({ headers }) => Object.values(headers)))
      if (typeof value !== 'string') readSecret(value, env);
    if (sync) new WriteCipher(sync.key, env);
  }
  const descriptorSets: Record<string, string> = {};
  for (const path of descriptorSetPaths(config)) descriptorSets[path] ??= await readDescriptorSet(path);
  return { config, files, descriptorSets, processes };
}

/** Throws if a reload would change a setting that takes effect only at a restart. */
export function refuseRestartOnlyChanges(before: GatewayConfig, after: GatewayConfig): void {
  const restartOnlySettings = ({
    listen,
    admin,
    state,
    workers,
    cache,
    tls,
  }: GatewayConfig): Record<string, unknown> => ({
    listen,
    admin,
    state,
    workers,
    'cache.store': cache.store,
    'whether there is tls': Boolean(tls),
  });
  const was = restartOnlySettings(before);
  const is = restartOnlySettings(after);
  const changed = Object.keys(was).filter((key) => JSON.stringify(was[key]) !== JSON.stringify(is[key]));
  if (changed.length > 0) refuse(`only a restart can change ${changed.join(', ')}`);
}
