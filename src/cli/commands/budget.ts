import type { PluginOptions } from '../../../activities/registry.js';
import { budgetReport, budgetReportModel } from '../../report/budget.js';
import { assessBudgets } from '../../runtime/budgets.js';
import { loadSpec } from '../../runtime/specs.js';
import { EXIT, type JsonFlag } from '../output.js';
import { checkReportFiles, printReport, type ReportFlag } from '../report-files.js';

export async function run(
  file: string,
  name: string | undefined,
  flags: JsonFlag & ReportFlag & PluginOptions,
): Promise<number> {
  const spec = await loadSpec(file, flags);
  await checkReportFiles(flags);
  const report = budgetReport(spec.service, await assessBudgets(spec, name), new Date().toISOString());
  await printReport(flags, budgetReportModel(report), report);
  return EXIT[report.outcome];
}
