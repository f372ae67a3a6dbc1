// Loads a file that may be either a service spec or a gateway config.

import { loadSpec } from '#slipway/src/runtime/specs.js';
import { isGatewayConfig } from '#slipway/src/spec/file-kind.js';
import { loadGatewayConfig } from '#slipway/src/spec/gateway/load.js';
import { readDocument } from '#slipway/src/spec/parse/document.js';

export const loadEither = async (file) =>
  (await isGatewayConfig(await readDocument(file)))
    ? { config: await loadGatewayConfig(file) }
    : { spec: await loadSpec(file) };
