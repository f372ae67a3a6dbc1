import { CancellationScope } from '@temporalio/workflow';

/**
 * Makes sure that a cancellation stops at a non-cancellable scope. Call it first in a workflow that tidies up in one.
 *
 * The SDK settles that by a flag, when it first matters. If a worker learns of the cancellation while it replays for a
 * query, the flag is off, and the tidying is cancelled too. To ask now writes the flag into the history, and no event.
 */
export function shieldTidying(): void {
  const parent = new CancellationScope({ cancellable: false });
  parent.cancel();
  new CancellationScope({ cancellable: true, parent });
}
