import { SlipwayError } from '../../common/errors.js';
import { oneLine, plural } from '../../common/format.js';
import { backtestReportModel } from '../../report/backtest.js';
import { reportLines } from '../../report/terminal.js';
import { backtest } from '../../scaling/backtest/backtest.js';
import { readTrace } from '../../scaling/backtest/csv/read.js';
import { GENERATED_CAPACITY, generatedTrace } from '../../scaling/backtest/generated.js';
import { generatedDaysFrom, parseBacktestFlags, parsePrometheusFlags } from '../../scaling/backtest/settings.js';
import type { Trace } from '../../scaling/backtest/trace.js';
import type { BacktestFlags } from '../backtest-flags.js';
import { type JsonFlag, printMessage, printResult } from '../output.js';
import { checkReportFiles, type ReportFlag, writeReportFiles } from '../report-files.js';

const BAR_WIDTH = 30;

function checkSource(file: string | undefined, flags: BacktestFlags): void {
  if ([file, flags.prometheus, flags.generated].filter((source) => source !== undefined).length !== 1) {
    throw new SlipwayError('bad-input', 'Give one source of load: a CSV file, --prometheus URL or --generated DAYS');
  }
  const stray = (['query', 'since', 'step', 'header'] as const).find((name) => flags[name] !== undefined);
  if (stray && flags.prometheus === undefined) throw new SlipwayError('bad-input', `--${stray} needs --prometheus`);
}

async function traceFrom(file: string | undefined, { header, ...flags }: BacktestFlags): Promise<Trace> {
  if (file !== undefined) return readTrace(file, flags);
  if (flags.generated !== undefined) return generatedTrace(generatedDaysFrom(flags));
  const range = parsePrometheusFlags(flags, header);
  // The HTTP client is slow to load, and a file does not need it.
  const { readPastLoad } = await import('../../runtime/past-load.js');
  const points = await readPastLoad(range);
  if (points.length === 0) throw new SlipwayError('bad-input', `--query gave no values in that time: ${range.query}`);
  return { name: oneLine(range.query, 100), points };
}

/**
 * Returns a function that draws a progress bar and erases it when it is full, or undefined if stderr is no terminal.
 */
function progressBar(): ((done: number) => void) | undefined {
  if (!process.stderr.isTTY || process.env.CI || process.env.TERM === 'dumb') return undefined;
  return (done) => {
    const filled = Math.floor(BAR_WIDTH * done);
    const bar = `${'█'.repeat(filled)}${'░'.repeat(BAR_WIDTH - filled)}  ${Math.floor(100 * done)}%`;
    process.stderr.write(`\r${done < 1 ? bar : '\x1b[K'}`);
  };
}

export async function run(file: string | undefined, all: BacktestFlags & JsonFlag & ReportFlag): Promise<number> {
  const { json, report, header, ...flags } = all;
  checkSource(file, all);
  const options = parseBacktestFlags({ ...(flags.generated && { capacity: String(GENERATED_CAPACITY) }), ...flags });
  await checkReportFiles({ report });
  const trace = await traceFrom(file, { ...flags, header });
  printMessage(`Replaying ${plural(trace.points.length, 'point')} of ${oneLine(trace.name)}`);
  const result = backtest(trace, { ...options, onProgress: progressBar() });
  const model = backtestReportModel(result);
  await writeReportFiles({ report }, model, result);
  printResult({ json }, result, reportLines(model));
  return 0;
}
