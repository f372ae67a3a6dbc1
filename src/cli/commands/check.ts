import type { PluginOptions } from '../../../activities/registry.js';
import type { CheckFigures } from '../../availability/check.js';
import { formatCount, formatDuration, formatLatency, formatSetting, plural } from '../../common/format.js';
import { checkReportModel } from '../../report/check.js';
import { runCheck } from '../../runtime/check.js';
import { loadSpec } from '../../runtime/specs.js';
import { type CheckOverrides, planCheck } from '../../spec/plan/check.js';
import { EXIT, type JsonFlag, printMessage } from '../output.js';
import { checkReportFiles, printReport, type ReportFlag } from '../report-files.js';
import { waitForInterrupt } from '../shutdown.js';

const PROGRESS_LINES = 10;
/** Some CI systems end a job that is silent for long. */
const MAX_SILENCE_MS = 30_000;

export async function run(
  file: string,
  flags: JsonFlag & ReportFlag & CheckOverrides & PluginOptions,
): Promise<number> {
  const { duration, every, rate, users, probe } = flags;
  const plan = planCheck(await loadSpec(file, flags), { duration, every, rate, users, probe });
  await checkReportFiles(flags);
  const stop = new AbortController();
  void waitForInterrupt().then(() => stop.abort());

  const length = plan.settings.check.duration;
  let printedAt = 0;
  function onProgress(elapsedMs: number, { requests, errors, latency: { p99 } }: CheckFigures): void {
    if (elapsedMs - printedAt < Math.min(MAX_SILENCE_MS, length / PROGRESS_LINES) - 100) return;
    printedAt = elapsedMs;
    const tail = p99 === null ? '' : `, p99 ${formatLatency(p99)}`;
    printMessage(
      `${formatDuration(elapsedMs)} of ${formatSetting(length)}: ${plural(requests, 'request')}, ${formatCount(errors)} failed${tail}`,
    );
  }
  const report = await runCheck(plan, { signal: stop.signal, onProgress, plugins: flags.plugins });
  await printReport(flags, checkReportModel(report), report);
  return EXIT[report.outcome];
}
