// Runs on the thread that compares bodies, which loads this file at its first gRPC call.
import type { Registry } from '@bufbuild/protobuf';
import { findMethod, linkDescriptors } from '../../../analysis/protobuf/link.js';
import type { ReplyType } from '../../../analysis/protobuf/reply.js';
import type { Descriptors } from '../../../analysis/protobuf/types.js';
import type { CompareJob } from '../body-comparer.js';

export { diffCall } from '../../../analysis/protobuf/compare.js';
export { rulesWithJsonNames, withJsonNames } from '../../../analysis/protobuf/json-names.js';

const MAX_REGISTRIES = 32;
/** The registry of each descriptor set, by its id. It is undefined for one that the library does not take. */
const registries = new Map<string, Registry | undefined>();

function registryOf({ id, bytes }: Descriptors): Registry | undefined {
  if (registries.has(id)) return registries.get(id);
  const [oldest = ''] = registries.keys();
  if (registries.size >= MAX_REGISTRIES) registries.delete(oldest);
  try {
    registries.set(id, linkDescriptors(bytes));
  } catch {
    // The call is then counted as having no schema, which no step passes on.
    registries.set(id, undefined);
  }
  return registries.get(id);
}

export function replyTypeOf({ method, descriptors }: NonNullable<CompareJob['grpc']>): ReplyType | undefined {
  const registry = descriptors && registryOf(descriptors);
  const message = registry && findMethod(registry, method)?.output;
  return registry && message && { message, registry };
}
