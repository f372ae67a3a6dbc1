// The GitHub Action: `slipway release`, with its result as outputs, a job summary and a folder of reports.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { messageOf } from '../../common/errors.js';
import { argumentsFrom } from './inputs.js';
import { annotateError, append, setOutputs, withoutCommands } from './runner.js';

const CLI = fileURLToPath(new URL('../main.js', import.meta.url));

interface Result {
  code: number;
  outcome?: string;
  reason?: string;
  id?: string;
  detached?: boolean;
}

const newFolder = (): string => mkdtempSync(join(process.env.RUNNER_TEMP ?? tmpdir(), 'slipway-'));

async function release(reports: string[]): Promise<Result> {
  const child = spawn(process.execPath, [CLI, ...argumentsFrom(process.env, reports)], {
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  // Only the first signal is passed on. The runner sends a second, which would end the command before its report is
  // written.
  for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => child.killed || child.kill(signal));
  // Progress goes to stdout, so that it stays between the lines with which `withoutCommands` turns the runner's
  // workflow commands off and on.
  child.stderr.pipe(process.stdout, { end: false });
  const [json, [code]] = await Promise.all([text(child.stdout), once(child, 'close')]);
  return json
    ? { ...JSON.parse(json), code }
    : { code: code || 4, reason: 'slipway ended with no answer', detached: true };
}

// Later steps of the job get `slipway` on their PATH.
const bin = newFolder();
symlinkSync(CLI, join(bin, 'slipway'));
append('GITHUB_PATH', bin);

const folder = newFolder();
const reportAs = (format: string): string => join(folder, `report.${format}`);
const result = await withoutCommands(() => release(['html', 'md', 'json', 'xml'].map(reportAs))).catch(
  (error: unknown): Result => ({ code: 2, reason: messageOf(error) }),
);
const { code, reason = '', id = '', detached, outcome = detached ? 'unknown' : 'not-started' } = result;
const hasReport = existsSync(reportAs('md'));
setOutputs({ outcome, reason, id, 'exit-code': code, report: hasReport ? folder : '' });
append(
  'GITHUB_STEP_SUMMARY',
  hasReport ? readFileSync(reportAs('md'), 'utf8') : `### Slipway: ${outcome}\n\n${reason.replace(/^/gm, '    ')}`,
);
if (code !== 0) annotateError(`${outcome}: ${reason}`);
process.exitCode = code;
