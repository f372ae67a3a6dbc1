// How each kind of run is found and shown, so that one command serves them all.

import type { DrillStatus } from '../availability/drill/status.js';
import type { MonitorReport } from '../availability/monitor/status.js';
import { SlipwayError } from '../common/errors.js';
import { oneLine } from '../common/format.js';
import type { ReleaseStatus } from '../release/status.js';
import { scalerSheet } from '../report/autoscale.js';
import { drillFigures, drillHeadline, drillSentence } from '../report/drill.js';
import { drillSheet } from '../report/drill-model.js';
import { headline, sentence } from '../report/headline.js';
import { adviceFor } from '../report/message.js';
import type { Sheet } from '../report/model.js';
import { monitorSheet } from '../report/monitor.js';
import { releaseSheet } from '../report/release.js';
import { liveLines, stepTable, textTable } from '../report/terminal.js';
import { type StandingKind, standingIdOf, workflowIdOf } from '../runs/names.js';
import type { EntityClient, SlipwayClient } from '../runtime/client/client.js';
import type { FollowOptions } from '../runtime/client/follow.js';
import type { Session } from '../runtime/client/session.js';
import type { ScalerReport } from '../scaling/run/status.js';

export type Followed = ReleaseStatus | DrillStatus;

/** A run that holds its service, and ends. */
export interface View<Status extends Followed> {
  kind: 'release' | 'drill';
  /** The command that ends it, and what that does. */
  undo: [words: string, command: string];
  follow(client: SlipwayClient, service: string, options: FollowOptions<Status>): Promise<Status>;
  report(client: SlipwayClient, service: string, id?: string): Promise<[Sheet, object]>;
  headline(status: Status): string;
  sentence(status: Status): string;
  advice(status: Status): string | undefined;
  /** What a terminal redraws while it runs, and what is left when it has ended. */
  live(status: Status): string[];
  figures(status: Status): string[];
}

export const RELEASE: View<ReleaseStatus> = {
  kind: 'release',
  undo: ['Roll it back:', 'rollback'],
  follow: (client, service, options) => client.follow(service, options),
  report: (client, service, release) =>
    client.report(service, { release }).then((report) => [releaseSheet(report), report]),
  headline,
  sentence: (status) => oneLine(sentence(status), 2000),
  advice: adviceFor,
  live: liveLines,
  figures: (status) => (status.steps.some(({ candidate, records }) => candidate ?? records) ? stepTable(status) : []),
};

export const DRILL: View<DrillStatus> = {
  kind: 'drill',
  undo: ['Abort it:', 'abort'],
  follow: (client, service, options) => client.drills.follow(service, options),
  report: (client, service, id) => client.drills.report(service, { id }).then((report) => [drillSheet(report), report]),
  headline: ({ phase }) => drillHeadline(phase),
  sentence: drillSentence,
  advice: ({ phase }) =>
    phase === 'not-restored' ? 'The fault may still be in effect. Check the service now.' : undefined,
  live: (status) => ['', oneLine(`${drillHeadline(status.phase)}: ${status.reason}`), ...DRILL.figures(status)],
  figures: ({ figures, outcome }) => textTable(drillFigures(figures, outcome !== undefined)),
};

/** A run that goes on for ever. */
export interface StandingView<Report> {
  kind: StandingKind;
  noun: string;
  runs(client: SlipwayClient): EntityClient<Report>;
  sheet(report: Report): Sheet;
}

export const MONITOR: StandingView<MonitorReport> = {
  kind: 'monitor',
  noun: 'monitor',
  runs: ({ monitors }) => monitors,
  sheet: monitorSheet,
};

export const SCALER: StandingView<ScalerReport> = {
  kind: 'autoscale',
  noun: 'scaler',
  runs: ({ scalers }) => scalers,
  sheet: scalerSheet,
};

const STANDING: StandingView<object>[] = [MONITOR, SCALER];

export interface KindFlags {
  of?: string;
  release?: string;
}

/** Without `--of`: the latest release or drill or, if there has been none, what stands. */
export async function kindOf(session: Session, service: string, { of, release }: KindFlags): Promise<string> {
  if (release !== undefined && of !== undefined && of !== 'release')
    throw new SlipwayError('bad-input', `--release has no use with --of ${of}`);
  if (of ?? release) return of ?? 'release';
  const holder = await session.describe(workflowIdOf(service));
  if (holder) return holder.type === 'drill' ? 'drill' : 'release';
  for (const { kind } of STANDING) if (await session.describe(standingIdOf(service, kind))) return kind;
  return 'release';
}

export async function reportOf(
  client: SlipwayClient,
  kind: string,
  service: string,
  id?: string,
): Promise<[Sheet, object]> {
  const view = STANDING.find((one) => one.kind === kind);
  if (!view) return (kind === 'drill' ? DRILL : RELEASE).report(client, service, id);
  const report = await view.runs(client).report(service);
  return [view.sheet(report), report];
}
