// Finds the child workflows that outlived the run which started them.

const RUN_CLOSED = /^workflowExecution(Completed|Failed|Canceled|Terminated|TimedOut|ContinuedAsNew)EventAttributes$/;
const CHILD_CLOSED = /^childWorkflowExecution(Completed|Failed|Canceled|Terminated|TimedOut)EventAttributes$/;

const attributesOf = (events, pattern) =>
  events.flatMap((event) => Object.entries(event).flatMap(([key, value]) => (pattern.test(key) ? value : [])));

/** Yields the run id of each closed child whose end its parent never saw, in a run, its later runs and its descendants. */
export async function* closedOrphans(client, { workflowId, runId }) {
  const { events } = await client.workflow.getHandle(workflowId, runId).fetchHistory();
  const [closing] = attributesOf(events, RUN_CLOSED);
  const seenToClose = attributesOf(events, CHILD_CLOSED).map(({ workflowExecution }) => workflowExecution.workflowId);
  for (const { workflowExecution: child } of attributesOf(events, /^childWorkflowExecutionStartedEventAttributes$/)) {
    yield* closedOrphans(client, child);
    if (!closing || seenToClose.includes(child.workflowId)) continue;
    const { status } = await client.workflow.getHandle(child.workflowId).describe();
    if (['COMPLETED', 'FAILED', 'CANCELLED'].includes(status.name)) yield child.runId;
  }
  if (closing?.newExecutionRunId) yield* closedOrphans(client, { workflowId, runId: closing.newExecutionRunId });
}
