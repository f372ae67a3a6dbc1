import type { Plugin, PluginOptions } from '../../../activities/registry.js';
import { isGatewayConfig } from '../../spec/file-kind.js';
import { readDocument } from '../../spec/parse/document.js';
import { type JsonFlag, printResult } from '../output.js';

/** What `validate` prints: an object with `--json`, and lines without it. */
export type Findings = [data: object, lines: string[]];

/** Checks a service spec or a gateway config. Only the schema that the file needs is loaded. */
export async function examine(file: string, plugins?: readonly Plugin[]): Promise<Findings> {
  const document = await readDocument(file);
  if (await isGatewayConfig(document)) return (await import('../validate-gateway.js')).examine(document, file);
  return (await import('../validate-spec.js')).examine(document, file, plugins);
}

export async function run(file: string, flags: JsonFlag & PluginOptions): Promise<number> {
  printResult(flags, ...(await examine(file, flags.plugins)));
  return 0;
}
