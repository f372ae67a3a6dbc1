// The queries and signals of a drill.
import { defineQuery, defineSignal, setDefaultSignalHandler, setHandler } from '@temporalio/workflow';
import type { DrillReport, DrillStatus } from '../../src/availability/drill/status.js';
import { oneLine } from '../../src/common/format.js';
import { byWhomAndWhy, type Command, parseCommand, UNKNOWN_SENDER } from '../../src/runs/commands.js';
import type { DrillRun } from './run.js';

export function registerHandlers(run: DrillRun): void {
  setHandler(defineQuery<DrillStatus>('status'), () => run.status, {
    description: 'The phase, the faults, the figures so far and the audit trail',
  });
  setHandler(defineQuery<DrillReport>('report'), () => run.report, { description: 'The status, with the timeline' });

  // Whoever is in a hurry should not have to know whether a release or a drill holds the service.
  for (const name of ['abort', 'rollback']) {
    setHandler(defineSignal<[unknown]>(name), (payload) => onAbort(run, parseCommand(payload)), {
      description: 'Undo the fault now, and end the drill',
    });
  }
  setDefaultSignalHandler((name) => {
    run.noteIgnored(oneLine(name, 40), 'a drill has the signal abort', UNKNOWN_SENDER);
  });
}

function whyAbortIsIgnored(run: DrillRun, { release: meantFor = run.id }: Command): string | undefined {
  if (meantFor !== run.id) return `it was meant for ${meantFor}`;
  const isUndoing = run.state.stop !== undefined || run.phase === 'undoing' || run.phase === 'recovering';
  return isUndoing ? 'the fault is being undone already' : undefined;
}

function onAbort(run: DrillRun, command: Command): void {
  const { by, reason = '' } = command;
  const rejection = whyAbortIsIgnored(run, command);
  if (rejection) {
    run.noteIgnored('abort', rejection, by ?? UNKNOWN_SENDER);
    return;
  }
  run.note('abort', reason, by ?? UNKNOWN_SENDER);
  run.stop({ outcome: 'inconclusive', reason: `aborted${byWhomAndWhy(command)}` });
}
