import type { SourceDocument } from './parse/document.js';
import type { ServiceSpec } from './service/spec.js';

/** The top-level keys of a service spec. The type keeps them in step with its schema, which takes long to build. */
const SERVICE_KEYS: Record<keyof ServiceSpec, true> = {
  $schema: true,
  service: true,
  traffic: true,
  metrics: true,
  workload: true,
  waves: true,
  release: true,
  probes: true,
  drills: true,
  availability: true,
  budgets: true,
  autoscale: true,
  notify: true,
};

/**
 * Tells a gateway config from a service spec. Only the first has `routes`, and only the second has `service`. A file
 * with both or neither is taken for the kind that knows more of its keys.
 */
export async function isGatewayConfig({ data }: SourceDocument): Promise<boolean> {
  const keys = Object.keys(data ?? {});
  if (keys.includes('routes') !== keys.includes('service')) return keys.includes('routes');
  const { gatewayConfig } = await import('./gateway/config.js');
  const countKnown = (shape: object): number => keys.filter((key) => key in shape).length;
  return countKnown(gatewayConfig.shape) > countKnown(SERVICE_KEYS);
}
