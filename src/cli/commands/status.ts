import { auditLine, reportLines, stepTable } from '../../report/terminal.js';
import { readDrillStatus } from '../../runtime/client/drills.js';
import { EXIT, type JsonFlag, printMessage, printResult } from '../output.js';
import {
  DRILL_VIEW,
  type KindFlags,
  kindOf,
  RELEASE_VIEW,
  type RunStatus,
  type RunView,
  reportOf,
} from '../run-views.js';
import { type ClientFlags, withClient } from '../with-client.js';

/**
 * Only a release has a candidate. The other kinds of run get these keys too, since a script may read them of any
 * status.
 */
const NO_CANDIDATE = { version: null, weight: 0 };

function show<Status extends RunStatus>(
  view: RunView<Status>,
  status: Status & { stale?: true },
  table: string[],
  flags: JsonFlag,
): number {
  const sections = [table, status.audit.map(auditLine), [view.advice(status) ?? []].flat()].filter(
    (lines) => lines.length > 0,
  );
  printResult(flags, { ...NO_CANDIDATE, ...status }, [
    view.sentence(status),
    ...sections.flatMap((lines) => ['', ...lines]),
  ]);
  if (!status.stale) return 0;
  printMessage(
    'No worker is polling; start one with `slipway worker`. This is the last that Temporal recorded, and the lease may have lapsed since.',
  );
  return EXIT.unavailable;
}

export function run(service: string, flags: ClientFlags & KindFlags): Promise<number> {
  return withClient(flags, async (client, session) => {
    const kind = await kindOf(session, service, flags);
    if (kind === 'release') {
      const status = await client.status(service);
      return show(RELEASE_VIEW, status, stepTable(status), flags);
    }
    if (kind === 'drill') {
      const { status, unattended } = await readDrillStatus(session, service);
      return show(DRILL_VIEW, unattended ? { ...status, stale: true } : status, DRILL_VIEW.figures(status), flags);
    }
    const [model, report] = await reportOf(client, kind, service);
    printResult(flags, { ...NO_CANDIDATE, ...report, timeline: undefined }, reportLines(model));
    return 0;
  });
}
