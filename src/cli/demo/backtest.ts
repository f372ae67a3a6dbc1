import { backtestReportModel } from '../../report/backtest.js';
import { reportLines } from '../../report/terminal.js';
import { backtest } from '../../scaling/backtest/backtest.js';
import { GENERATED_CAPACITY, generatedTrace } from '../../scaling/backtest/generated.js';
import type { BacktestResult } from '../../scaling/backtest/result.js';
import { parseBacktestFlags } from '../../scaling/backtest/settings.js';
import { printMessage } from '../output.js';

const DAYS = 14;

export function runBacktest(): BacktestResult {
  printMessage(
    `\nBacktesting the scaler on ${DAYS} days of generated load. For your own: slipway backtest TRACE.csv --capacity N`,
  );
  const result = backtest(generatedTrace(DAYS), parseBacktestFlags({ capacity: String(GENERATED_CAPACITY) }));
  const model = backtestReportModel(result);
  printMessage(reportLines({ ...model, tables: model.tables.slice(0, 1) }).join('\n'));
  return result;
}
