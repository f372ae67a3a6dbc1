// A workaround for @temporalio/worker 1.27.0. Check whether it is still needed when the SDK is upgraded.
//
// When a query makes a worker replay a workflow that it has not cached, the SDK also applies the events that no workflow
// task has handled yet, with the timestamp of the previous task. It keeps the resulting commands, and sends them with
// the next real task. A later replay sees the right timestamp and may decide otherwise, and the run is then stuck with a
// nondeterminism error.
//
// This interceptor detects such an activation, and adds an invalid command to it. The server then fails the workflow
// task, and the worker replays the run from the start, with the right timestamps.
import type { ActivateInput, WorkflowInterceptors } from '@temporalio/workflow';

type Activation = ActivateInput['activation'];

/** The server rejects this command because it has no timeout. Its activity type names the cause in the history. */
const INVALID_COMMAND = {
  scheduleActivity: {
    seq: 2 ** 31,
    activityId: 'replay',
    activityType: 'replayBecauseAQueryRanAhead',
    taskQueue: 'none',
    doNotEagerlyExecute: true,
  },
};

/** Identifies an activation's workflow task. Both values come from the event that starts a task. */
const taskKeyOf = ({ timestamp, historySizeBytes }: Activation): string =>
  `${timestamp?.seconds}.${timestamp?.nanos} ${historySizeBytes}`;

/** Whether a replay has applied new events under the workflow task of the activation before. */
function ranAhead(previous: Activation, current: Activation): boolean {
  const hasNewEvents = (current.historyLength ?? 0) > (previous.historyLength ?? 0);
  // If the server reports no history size, only the timestamp is left, and two tasks may share that.
  const canCompareTasks = Number(current.historySizeBytes) > 0;
  return current.isReplaying === true && hasNewEvents && canCompareTasks && taskKeyOf(current) === taskKeyOf(previous);
}

export function interceptors(): WorkflowInterceptors {
  let previous: Activation | undefined;
  let mustFailTask = false;
  return {
    internals: [
      {
        activate(input, next) {
          const { activation } = input;
          const isQuery = activation.jobs?.some(({ queryWorkflow }) => queryWorkflow);
          if (!isQuery) {
            mustFailTask ||= previous !== undefined && ranAhead(previous, activation);
            previous = { ...activation, jobs: [] };
          }
          next(input);
        },
        concludeActivation(input, next) {
          const commands = mustFailTask ? [INVALID_COMMAND, ...input.commands] : input.commands;
          mustFailTask = false;
          return next({ ...input, commands });
        },
      },
    ],
  };
}
