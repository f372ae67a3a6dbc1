import { dirname, resolve } from 'node:path';
import { readDocument, type SourceDocument } from '../parse/document.js';
import { parseWith } from '../parse/errors.js';
import { type GatewayConfig, gatewayConfig } from './config.js';
import { PEM_KEYS, pemHolders } from './connections.js';

export function toGatewayConfig({ data, locate }: SourceDocument, file: string): GatewayConfig {
  const config = parseWith(gatewayConfig, data, locate);
  // Paths are relative to the config and not to the working directory, so that a restart from elsewhere finds the same
  // state.
  const beside = (path: string): string => resolve(dirname(file), path);
  if (typeof config.state === 'string' && !config.state.includes('://')) config.state = beside(config.state);
  for (const holder of pemHolders(config)) for (const key of PEM_KEYS) holder[key] &&= beside(holder[key]);
  for (const route of config.routes) route.descriptorSet &&= beside(route.descriptorSet);
  return config;
}

export async function loadGatewayConfig(file: string): Promise<GatewayConfig> {
  return toGatewayConfig(await readDocument(file), file);
}
