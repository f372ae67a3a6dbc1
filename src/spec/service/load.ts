import { SlipwayError } from '../../common/errors.js';
import { isGatewayConfig } from '../file-kind.js';
import { readDocument, type SourceDocument } from '../parse/document.js';
import { parseWith } from '../parse/errors.js';
import { type ServiceSpec, type ServiceSpecInput, serviceSpec } from './spec.js';

export const toSpec = ({ data, locate }: SourceDocument): ServiceSpec => parseWith(serviceSpec, data, locate);

/** Reads a service spec from a YAML or JSON file. */
export async function loadSpec(file: string): Promise<ServiceSpec> {
  const document = await readDocument(file);
  if (await isGatewayConfig(document))
    throw new SlipwayError('bad-input', `${file} is a gateway config, and this needs a service spec`);
  return toSpec(document);
}

/** Checks a spec that a program built, and fills in its defaults. */
export function parseSpec(spec: ServiceSpecInput): ServiceSpec {
  return parseWith(serviceSpec, spec);
}
