import { defineQuery, defineSignal, setDefaultSignalHandler, setHandler } from '@temporalio/workflow';
import type { DrillReport, DrillStatus } from '../../src/availability/drill/status.js';
import { oneLine } from '../../src/common/format.js';
import { parseCommand } from '../../src/release/commands.js';
import type { DrillRun } from './run.js';

export function listen(run: DrillRun): void {
  setHandler(defineQuery<DrillStatus>('status'), () => run.status, {
    description: 'The phase, the faults, the figures so far and the audit trail',
  });
  setHandler(defineQuery<DrillReport>('report'), () => run.report, { description: 'The status, with the timeline' });

  function onAbort(payload: unknown): void {
    const { by, reason = '', release: meant = run.id } = parseCommand(payload);
    const tooLate = run.stopped ?? ['undoing', 'recovering'].includes(run.phase);
    const objection = meant === run.id ? tooLate && 'the fault is being undone already' : `it was meant for ${meant}`;
    run.note(objection ? 'ignored abort' : 'abort', objection || reason, by ?? 'unknown');
    if (objection) return;
    run.stop({ outcome: 'inconclusive', reason: `aborted${by ? ` by ${by}` : ''}${reason && `: ${reason}`}` });
  }
  // Whoever is in a hurry should not have to know whether a release or a drill holds the service.
  for (const name of ['abort', 'rollback']) {
    setHandler(defineSignal<[unknown]>(name), onAbort, { description: 'Undo the fault now, and end the drill' });
  }
  setDefaultSignalHandler(
    (name) => void run.note(`ignored ${oneLine(name, 40)}`, 'a drill has the signal abort', 'unknown'),
  );
}
