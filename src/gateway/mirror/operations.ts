// Decides which gRPC calls and GraphQL operations may be sent a second time. Both are POSTs, so `methods` cannot tell.
import type { MirrorSettings } from '../../spec/admin-api/mirrors.js';
import type { Operation, OperationSkipReason } from '../proxy/operation.js';

/** Says why an operation may be neither copied, repeated nor replayed, or returns undefined if it may. */
export function whyOperationIsLeftOut(
  operation: Operation,
  _settings: MirrorSettings,
): OperationSkipReason | undefined {
  return operation.isReadOnly ? undefined : (operation.whyUnsafe ?? 'operation');
}

/** Whether a route keeps an operation for a later replay, whose settings are not known yet. */
export const isWorthSaving = (operation: Operation): boolean => operation.isReadOnly || operation.protocol === 'grpc';
