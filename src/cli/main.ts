#!/usr/bin/env node
import { CommanderError } from 'commander';
import { codeOf, messageOf, SlipwayError } from '../common/errors.js';
import { answer, EXIT, say } from './output.js';
import { buildProgram } from './program.js';

function report(error: unknown): number {
  const isUsage = error instanceof CommanderError;
  if (isUsage && error.exitCode === 0) return 0;
  // Never 1, which would tell CI that a release was rolled back.
  const code = isUsage ? 'bad-input' : error instanceof SlipwayError ? error.code : 'unavailable';
  if (error instanceof SlipwayError) say(error.message);
  else if (!isUsage) say(`Unexpected error: ${error instanceof Error ? error.stack : error}`);
  answer({ json: process.argv.includes('--json') }, { error: code, reason: messageOf(error) }, []);
  return EXIT[code];
}

for (const stream of [process.stdout, process.stderr]) {
  // A reader that has gone, such as `head`, must not take a gateway or a worker with it.
  stream.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') throw error;
  });
}
process.on('uncaughtException', (error) => process.exit(report(error)));

let exitCode = 0;
try {
  await buildProgram((code) => {
    exitCode = code;
  }).parseAsync();
} catch (error) {
  exitCode = report(error);
}
// Output to a pipe is written later, and a call that was abandoned could keep the process alive.
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
process.exit(exitCode);
