import { renderReport } from '../report/render.js';
import { answer } from './output.js';
import { checkReportFiles, type ReportFlag, writeReportFiles } from './report-files.js';
import { type ClientFlags, withClient } from './with-client.js';

export async function run(service: string, flags: ClientFlags & ReportFlag & { release?: string }): Promise<number> {
  await checkReportFiles(flags);
  return withClient(flags, async (client) => {
    const report = await client.report(service, { release: flags.release });
    await writeReportFiles(flags, report);
    answer(flags, report, flags.report ? [] : [renderReport(report, 'md').trimEnd()]);
    return 0;
  });
}
