// Runs on the thread that compares bodies, which loads this file at its first gRPC call.
import type { Registry } from '@bufbuild/protobuf';
import { ComparisonSkipped, type Reply } from '../../../analysis/diff/types.js';
import { findMethod, linkDescriptors } from '../../../analysis/protobuf/link.js';
import { type ReplyType, withBareMessage, withJsonMessage } from '../../../analysis/protobuf/reply.js';
import { type Descriptors, InvalidMessage } from '../../../analysis/protobuf/types.js';
import type { CompareJob } from '../body-comparer.js';

export { diffCall } from '../../../analysis/protobuf/compare.js';
export { rulesWithJsonNames, withJsonNames } from '../../../analysis/protobuf/json-names.js';

type Call = NonNullable<CompareJob['grpc']>;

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

export function typeOf({ method, descriptors }: Call, side: 'input' | 'output'): ReplyType | undefined {
  const registry = descriptors && registryOf(descriptors);
  const message = registry && findMethod(registry, method)?.[side];
  return registry && message && { message, registry };
}

/** Returns a call's request with its message as JSON. One that cannot be decoded is returned as it is. */
export function requestAsJson(request: Reply, call: Call, maxBytes: number): Reply {
  const type = typeOf(call, 'input');
  try {
    return type ? withJsonMessage(withBareMessage(request, maxBytes), type) : request;
  } catch (error) {
    if (error instanceof InvalidMessage || error instanceof ComparisonSkipped) return request;
    throw error;
  }
}
