// Handles `--report FILE`.
import { access, constants, mkdir, stat, writeFile } from 'node:fs/promises';
import { dirname, extname } from 'node:path';
import { messageOf, SlipwayError } from '../common/errors.js';
import type { ReportModel } from '../report/model.js';
import { REPORT_FORMATS, type ReportFormat, renderReportModel } from '../report/render.js';
import { reportLines } from '../report/terminal.js';
import { type JsonFlag, printMessage, printResult } from './output.js';

export interface ReportFlag {
  report?: string[];
}

function formatOf(file: string): ReportFormat {
  const format = REPORT_FORMATS.find((ending) => extname(file).toLowerCase() === `.${ending}`);
  if (format) return format;
  throw new SlipwayError('bad-input', `--report ${file}: the name must end in .${REPORT_FORMATS.join(', .')}`);
}

const unwritable = (file: string, cause: unknown): SlipwayError =>
  new SlipwayError('bad-input', `--report ${file}: cannot be written: ${messageOf(cause)}`);

/** Checks that each report can be written. It is called before a run starts, so that a wrong path shows at once. */
export async function checkReportFiles({ report = [] }: ReportFlag): Promise<void> {
  report.forEach(formatOf);
  for (const file of report) {
    try {
      await mkdir(dirname(file), { recursive: true });
      const existing = await stat(file).catch(() => undefined);
      if (existing?.isDirectory()) throw new Error('it is a folder');
      await access(existing ? file : dirname(file), constants.W_OK);
    } catch (error) {
      throw unwritable(file, error);
    }
  }
}

export async function writeReportFiles(
  { report: files = [] }: ReportFlag,
  model: ReportModel,
  data: object,
): Promise<void> {
  for (const file of files) {
    await writeFile(file, renderReportModel(model, data, formatOf(file))).catch((error: unknown) => {
      throw unwritable(file, error);
    });
    printMessage(`Wrote ${file}`);
  }
}

/** Prints a report as the command's result, and writes it to the files that `--report` names. */
export async function printReport(flags: JsonFlag & ReportFlag, model: ReportModel, data: object): Promise<void> {
  await writeReportFiles(flags, model, data);
  printResult(flags, data, reportLines(model));
}
