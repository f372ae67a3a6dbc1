import { createRegistry } from '../../../activities/registry.js';
import { drillDryRunLines } from '../../report/drill-text.js';
import { formatUtc } from '../../report/model.js';
import { loadSpec } from '../../runtime/specs.js';
import { type DrillRequest, planDrill } from '../../spec/plan/drill.js';
import { currentActor } from '../actor.js';
import { followToExit } from '../follow-run.js';
import { printMessage, printResult } from '../output.js';
import { checkReportFiles, type ReportFlag } from '../report-files.js';
import { DRILL_VIEW } from '../run-views.js';
import { waitForInterrupt } from '../shutdown.js';
import { type ClientFlags, onWait, withClient } from '../with-client.js';

interface Flags extends ClientFlags, ReportFlag {
  dryRun?: boolean;
  detach?: boolean;
  schedule?: boolean;
  unschedule?: boolean;
  by?: string;
  reason?: string;
}

export async function run(file: string, name: string, flags: Flags): Promise<number> {
  const spec = await loadSpec(file, flags);
  const about = { service: spec.service, drill: name };
  // Unscheduling makes no plan, since the drill may have been taken out of the spec already.
  if (flags.unschedule) {
    return withClient(flags, async ({ drills }) => {
      const removed = await drills.unschedule(spec.service, name);
      printResult(flags, { ...about, removed }, [`Drill ${name} ${removed ? 'is no longer' : 'was not'} scheduled.`]);
      return 0;
    });
  }
  const request: DrillRequest = { spec, name, by: flags.by ?? currentActor(), reason: flags.reason };
  const plan = planDrill(request, createRegistry(flags.plugins));
  await checkReportFiles(flags);

  return withClient(flags, async (client) => {
    if (flags.dryRun) {
      const selections = await client.drills.dryRun(request, { onWait });
      const faults = selections.map(({ what, victims, radius }) => ({ what, victims, radius }));
      printResult(flags, { ...about, dryRun: true, faults }, drillDryRunLines(plan, selections));
      return 0;
    }
    if (flags.schedule) {
      const schedule = await client.drills.schedule(request, { onWait });
      const next = schedule.nextRuns.map(formatUtc).join(', ') || 'never';
      printResult(flags, { ...about, schedule }, [`Drill ${name} is scheduled. Next: ${next}.`]);
      return 0;
    }
    const interrupted = waitForInterrupt();
    const { id, joined } = await client.drills.start(request, { onWait });
    printMessage(`${joined ? 'Joined' : 'Running'} the drill ${name} of ${spec.service}`);
    const until = flags.detach ? ({ phase }: { phase: string }): boolean => phase === 'fault' : undefined;
    return followToExit(DRILL_VIEW, client, spec.service, flags, { id, interrupted, until });
  });
}
