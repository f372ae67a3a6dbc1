// The commands that start and stop a run which goes on for ever.

import type { ServiceSpec } from '../spec/service/spec.js';
import { whoAmI } from './identity.js';
import { EXIT, say } from './output.js';
import { answerWithSheet, checkReportFiles, type ReportFlag } from './report-files.js';
import type { StandingView } from './views.js';
import { type ClientFlags, onWait, withClient } from './with-client.js';

export interface StandingFlags extends ClientFlags, ReportFlag {
  stop?: boolean;
  by?: string;
  reason?: string;
}

const DONE = { started: 'has started', updated: 'has taken the new spec', unchanged: 'is running already' };

/** `check` throws for a spec that cannot be run, so that this is reported even when Temporal is away too. */
export async function runStanding<Report extends { phase: string }>(
  view: StandingView<Report>,
  check: (spec: ServiceSpec) => unknown,
  file: string,
  spec: ServiceSpec,
  flags: StandingFlags,
): Promise<number> {
  const { service } = spec;
  if (!flags.stop) check(spec);
  await checkReportFiles(flags);
  return withClient(flags, async (client) => {
    const runs = view.runs(client);
    if (!flags.stop) {
      const how = await runs.start(spec, { onWait, onWarning: say });
      say(`The ${view.noun} of ${service} ${DONE[how]}, and goes on until \`slipway ${view.kind} ${file} --stop\`.`);
      say(`To look at it: slipway status ${service} --of ${view.kind}\n`);
    }
    const report = await (flags.stop
      ? runs.stop(service, { by: flags.by ?? whoAmI(), reason: flags.reason })
      : runs.report(service));
    await answerWithSheet(flags, view.sheet(report), report);
    return report.phase === 'not-restored' ? EXIT['not-restored'] : 0;
  });
}
