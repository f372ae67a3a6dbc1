// A workaround for @temporalio/workflow 1.27.0. Check whether it is still needed when the SDK is upgraded.
import { CancellationScope } from '@temporalio/workflow';

/**
 * Makes sure that a cancellation does not reach into a non-cancellable scope. Call it first in every workflow that
 * cleans up in such a scope.
 *
 * That behaviour depends on the SDK's flag `NonCancellableScopesAreShieldedFromPropagation`. The SDK records the flag
 * lazily, when a cancellation first meets such a scope, and never while it replays a run for a query. If a worker first
 * sees the cancellation in that replay, the flag is off, and the clean-up is cancelled too. Creating these two scopes
 * forces the flag into the first workflow task. It adds no event to the history.
 */
export function pinCancellationFlag(): void {
  const parent = new CancellationScope({ cancellable: false });
  parent.cancel();
  new CancellationScope({ cancellable: true, parent });
}
