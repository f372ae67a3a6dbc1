import { followToExit } from './following.js';
import { interruption } from './lifetime.js';
import { checkReportFiles, type ReportFlag } from './report-files.js';
import { type ClientFlags, withClient } from './with-client.js';

export async function run(service: string, flags: ClientFlags & ReportFlag): Promise<number> {
  await checkReportFiles(flags);
  return withClient(flags, (client) => followToExit(client, service, flags, { interrupted: interruption() }));
}
