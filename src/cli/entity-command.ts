// What `slipway monitor` and `slipway autoscale` share: starting and stopping an entity workflow.

import { createRegistry, type Registry } from '../../activities/registry.js';
import type { ServiceSpec } from '../spec/service/spec.js';
import { currentActor } from './actor.js';
import { EXIT, printMessage } from './output.js';
import { checkReportFiles, printReport, type ReportFlag } from './report-files.js';
import type { EntityView } from './run-views.js';
import { type ClientFlags, onWait, withClient } from './with-client.js';

export interface EntityFlags extends ClientFlags, ReportFlag {
  stop?: boolean;
  by?: string;
  reason?: string;
}

const DONE = { started: 'has started', updated: 'has taken the new spec', unchanged: 'is running already' };

/**
 * Starts, updates or stops the workflow, and prints its report. `validate` throws for a spec that cannot be run. It is
 * called before connecting, so that bad input is reported as such even while Temporal is unreachable.
 */
export async function runEntityCommand<Report extends { phase: string }>(
  view: EntityView<Report>,
  validate: (spec: ServiceSpec, registry: Registry) => unknown,
  file: string,
  spec: ServiceSpec,
  flags: EntityFlags,
): Promise<number> {
  const { service } = spec;
  if (!flags.stop) validate(spec, createRegistry(flags.plugins));
  await checkReportFiles(flags);
  return withClient(flags, async (client) => {
    const runs = view.runs(client);
    if (!flags.stop) {
      const result = await runs.start(spec, { onWait, onWarning: printMessage });
      printMessage(
        `The ${view.noun} of ${service} ${DONE[result]}, and goes on until \`slipway ${view.kind} ${file} --stop\`.`,
      );
      printMessage(`To look at it: slipway status ${service} --of ${view.kind}\n`);
    }
    const report = await (flags.stop
      ? runs.stop(service, { by: flags.by ?? currentActor(), reason: flags.reason })
      : runs.report(service));
    await printReport(flags, view.model(report), report);
    return report.phase === 'not-restored' ? EXIT['not-restored'] : 0;
  });
}
