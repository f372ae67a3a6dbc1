import { auditLine, sheetLines, stepTable } from '../../report/terminal.js';
import { lookAtDrill } from '../../runtime/client/drills.js';
import { answer, EXIT, type JsonFlag, say } from '../output.js';
import { DRILL, type Followed, type KindFlags, kindOf, RELEASE, reportOf, type View } from '../views.js';
import { type ClientFlags, withClient } from '../with-client.js';

/** So that every status has the keys that a script may read. Only a release has a candidate. */
const NO_CANDIDATE = { version: null, weight: 0 };

function show<Status extends Followed>(
  view: View<Status>,
  status: Status & { stale?: true },
  table: string[],
  flags: JsonFlag,
): number {
  const sections = [table, status.audit.map(auditLine), [view.advice(status) ?? []].flat()].filter(
    (lines) => lines.length > 0,
  );
  answer(flags, { ...NO_CANDIDATE, ...status }, [
    view.sentence(status),
    ...sections.flatMap((lines) => ['', ...lines]),
  ]);
  if (!status.stale) return 0;
  say(
    'No worker is polling; start one with `slipway worker`. This is the last that Temporal recorded, and the lease may have lapsed since.',
  );
  return EXIT.unavailable;
}

export function run(service: string, flags: ClientFlags & KindFlags): Promise<number> {
  return withClient(flags, async (client, session) => {
    const kind = await kindOf(session, service, flags);
    if (kind === 'release') {
      const status = await client.status(service);
      return show(RELEASE, status, stepTable(status), flags);
    }
    if (kind === 'drill') {
      const { status, unattended } = await lookAtDrill(session, service);
      return show(DRILL, unattended ? { ...status, stale: true } : status, DRILL.figures(status), flags);
    }
    const [sheet, report] = await reportOf(client, kind, service);
    answer(flags, { ...NO_CANDIDATE, ...report, timeline: undefined }, sheetLines(sheet));
    return 0;
  });
}
