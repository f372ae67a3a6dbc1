// Each notice is a workflow of its own, so it is retried for as long as it takes and its run waits for none.
import { ApplicationFailure, CancellationScope, startChild, uuid4 } from '@temporalio/workflow';
import { UNIT_MS } from '../../src/common/format.js';
import { isHeardAs, type Notice } from '../../src/runs/events.js';
import { workflowIdOf } from '../../src/runs/names.js';
import type { Notifier } from '../../src/spec/service/webhooks.js';
import { activities, reasonOf } from './activities.js';

/** Tries for about half an hour. */
const RETRY = { initialInterval: '1s', maximumInterval: '2m', maximumAttempts: 22 } as const;

export async function releaseNotice(notifiers: Notifier[], event: Notice): Promise<void> {
  const { sendNotice } = activities(`Send the notice: ${event.event}`, UNIT_MS.h, { retry: RETRY });
  const results = await Promise.allSettled(notifiers.map((notifier) => sendNotice(notifier, event)));
  const faults = results.flatMap((result) => (result.status === 'rejected' ? [reasonOf(result.reason)] : []));
  if (faults.length > 0) throw ApplicationFailure.nonRetryable(faults.join('; '), 'NotSent');
}

/** Resolves once Temporal holds the notice. It never rejects. */
export async function dispatch(
  notifiers: Notifier[],
  event: Notice,
  onFault?: (reason: string) => void,
): Promise<void> {
  const wanted = notifiers.filter(({ on }) => on.some((name) => isHeardAs(event, name)));
  if (wanted.length === 0) return;
  const fault = (error: unknown): void => onFault?.(reasonOf(error));
  await CancellationScope.nonCancellable(async () => {
    const child = await startChild(releaseNotice, {
      workflowId: `${workflowIdOf(event.service)}/notice/${uuid4()}`,
      args: [wanted, event],
      parentClosePolicy: 'ABANDON',
      staticSummary: `Notify: ${event.event}`,
    });
    child.result().catch(fault);
  }).catch(fault);
}
