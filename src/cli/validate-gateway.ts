import { plural } from '../common/format.js';
import { pemHolders } from '../spec/gateway/connections.js';
import { toGatewayConfig } from '../spec/gateway/load.js';
import { gatewayWarnings } from '../spec/gateway/warnings.js';
import type { SourceDocument } from '../spec/parse/document.js';
import type { Findings } from './commands/validate.js';

export function examine(document: SourceDocument, file: string): Findings {
  const config = toGatewayConfig(document, file);
  const routes = config.routes.map(({ name }) => name);
  const warnings = gatewayWarnings(config);
  const hasSecretsOrCertificates = pemHolders(config).length > 0 || JSON.stringify(config).includes('{"secret":');
  return [
    { valid: true, kind: 'gateway', routes, warnings },
    [
      `${file} is a valid gateway config, with ${plural(routes.length, 'route')}: ${routes.join(', ')}.`,
      ...(hasSecretsOrCertificates ? ['Its secrets and certificates are read only when a gateway takes it.'] : []),
      ...warnings.map((why) => `Warning: ${why}.`),
    ],
  ];
}
