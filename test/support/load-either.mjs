import { isGatewayConfig } from '../../dist/src/spec/file-kind.js';
import { loadGatewayConfig } from '../../dist/src/spec/gateway/load.js';
import { readDocument } from '../../dist/src/spec/parse/document.js';
import { loadSpec } from '../../dist/src/spec/service/load.js';

export const loadEither = async (file) =>
  (await isGatewayConfig(await readDocument(file)))
    ? { config: await loadGatewayConfig(file) }
    : { spec: await loadSpec(file) };
