#!/usr/bin/env node
// The entry point of the `slipway` command.
import { CommanderError } from 'commander';
import { codeOf, type ErrorCode, messageOf, SlipwayError } from '../common/errors.js';
import { EXIT, printMessage, printResult } from './output.js';
import { buildProgram } from './program.js';

function errorCodeOf(error: unknown): ErrorCode {
  if (error instanceof CommanderError) return 'bad-input';
  // An unexpected error must not exit 1, which would tell CI that a release was rolled back.
  return error instanceof SlipwayError ? error.code : 'unavailable';
}

/** Prints an error, unless commander has already done so, and returns the exit code for it. */
function reportError(error: unknown): number {
  const isUsage = error instanceof CommanderError;
  if (isUsage && error.exitCode === 0) return 0;
  const code = errorCodeOf(error);
  if (error instanceof SlipwayError) printMessage(error.message);
  else if (!isUsage) printMessage(`Unexpected error: ${error instanceof Error ? error.stack : error}`);
  printResult({ json: process.argv.includes('--json') }, { error: code, reason: messageOf(error) }, []);
  return EXIT[code];
}

for (const stream of [process.stdout, process.stderr]) {
  // A reader that has gone, such as `head`, must not take a gateway or a worker with it.
  stream.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') throw error;
  });
}
process.on('uncaughtException', (error) => process.exit(reportError(error)));

let exitCode = 0;
try {
  await buildProgram((code) => {
    exitCode = code;
  }).parseAsync();
} catch (error) {
  exitCode = reportError(error);
}
// The process exits explicitly, since an abandoned call could keep it alive. Output to a pipe must be flushed first.
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
process.exit(exitCode);
