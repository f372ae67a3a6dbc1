import { followToExit } from '../following.js';
import { interruption } from '../lifetime.js';
import { checkReportFiles, type ReportFlag } from '../report-files.js';
import { DRILL, type KindFlags, kindOf, RELEASE } from '../views.js';
import { type ClientFlags, withClient } from '../with-client.js';

export async function run(service: string, flags: ClientFlags & ReportFlag & KindFlags): Promise<number> {
  await checkReportFiles(flags);
  return withClient(flags, async (client, session) => {
    const options = { interrupted: interruption() };
    return (await kindOf(session, service, flags)) === 'drill'
      ? followToExit(DRILL, client, service, flags, options)
      : followToExit(RELEASE, client, service, flags, options);
  });
}
