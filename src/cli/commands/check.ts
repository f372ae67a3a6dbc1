import type { CheckFigures } from '../../availability/check.js';
import { formatCount, formatDuration, formatLatency, formatSetting, plural } from '../../common/format.js';
import { checkSheet } from '../../report/check.js';
import { runCheck } from '../../runtime/check.js';
import { type CheckOverrides, planCheck } from '../../spec/plan/check.js';
import { loadSpec } from '../../spec/service/load.js';
import { interruption } from '../lifetime.js';
import { EXIT, type JsonFlag, say } from '../output.js';
import { answerWithSheet, checkReportFiles, type ReportFlag } from '../report-files.js';

const PROGRESS_LINES = 10;
const QUIET_MS = 30_000;

export async function run(file: string, flags: JsonFlag & ReportFlag & CheckOverrides): Promise<number> {
  const { duration, every, rate, users, probe } = flags;
  const plan = planCheck(await loadSpec(file), { duration, every, rate, users, probe });
  await checkReportFiles(flags);
  const stop = new AbortController();
  void interruption().then(() => stop.abort());

  const length = plan.settings.check.duration;
  let spokeAt = 0;
  function onProgress(elapsedMs: number, { requests, errors, latency: { p99 } }: CheckFigures): void {
    if (elapsedMs - spokeAt < Math.min(QUIET_MS, length / PROGRESS_LINES) - 100) return;
    spokeAt = elapsedMs;
    const tail = p99 === null ? '' : `, p99 ${formatLatency(p99)}`;
    say(
      `${formatDuration(elapsedMs)} of ${formatSetting(length)}: ${plural(requests, 'request')}, ${formatCount(errors)} failed${tail}`,
    );
  }
  const report = await runCheck(plan, { signal: stop.signal, onProgress });
  await answerWithSheet(flags, checkSheet(report), report);
  return EXIT[report.outcome];
}
