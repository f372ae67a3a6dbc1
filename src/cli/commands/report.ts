import { renderReportModel } from '../../report/render.js';
import { reportLines } from '../../report/terminal.js';
import { printResult } from '../output.js';
import { checkReportFiles, type ReportFlag, writeReportFiles } from '../report-files.js';
import { type KindFlags, kindOf, reportOf } from '../run-views.js';
import { type ClientFlags, withClient } from '../with-client.js';

export async function run(service: string, flags: ClientFlags & ReportFlag & KindFlags): Promise<number> {
  await checkReportFiles(flags);
  return withClient(flags, async (client, session) => {
    const [model, report] = await reportOf(client, await kindOf(session, service, flags), service, flags.release);
    await writeReportFiles(flags, model, report);
    const text = process.stdout.isTTY ? reportLines(model) : [renderReportModel(model, report, 'md').trimEnd()];
    printResult(flags, report, flags.report ? [] : text);
    return 0;
  });
}
