import { gatewayConfig } from './gateway/config.js';
import { jsonSchemaOf } from './parse/errors.js';
import { serviceSpec } from './service/spec.js';

/** The published schemas, by file name. */
export function jsonSchemas(): Record<string, object> {
  return {
    'service.schema.json': { title: 'Slipway service spec', ...jsonSchemaOf(serviceSpec) },
    'gateway.schema.json': { title: 'Slipway gateway config', ...jsonSchemaOf(gatewayConfig) },
  };
}
