import type { SpecRegistry } from './adapters/declarations.js';
import { gatewayConfig } from './gateway/config.js';
import { jsonSchemaOf } from './parse/errors.js';
import { serviceSpecSchema } from './service/spec.js';

/** The published schemas, by file name. */
export function jsonSchemas(registry: SpecRegistry): Record<string, object> {
  return {
    'service.schema.json': { title: 'Slipway service spec', ...jsonSchemaOf(serviceSpecSchema(registry)) },
    'gateway.schema.json': { title: 'Slipway gateway config', ...jsonSchemaOf(gatewayConfig) },
  };
}
