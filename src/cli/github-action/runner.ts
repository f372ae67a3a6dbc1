// Talks to GitHub's runner, through its environment files and its workflow commands.
import { randomUUID } from 'node:crypto';
import { appendFileSync } from 'node:fs';

export function append(variable: 'GITHUB_OUTPUT' | 'GITHUB_PATH' | 'GITHUB_STEP_SUMMARY', text: string): void {
  const file = process.env[variable];
  if (file) appendFileSync(file, `${text}\n`);
}

/** Sets the step's outputs. The delimiter is random, so that no value can end itself early and forge another output. */
export function setOutputs(outputs: Record<string, string | number>): void {
  const end = randomUUID();
  for (const [name, value] of Object.entries(outputs)) append('GITHUB_OUTPUT', `${name}<<${end}\n${value}\n${end}`);
}

export function annotateError(message: string): void {
  console.log(`::error::${message.replace(/[%\r\n]/g, encodeURIComponent)}`);
}

/** Runs `work` with workflow commands turned off, because progress quotes outside text that could look like one. */
export async function withoutCommands<T>(work: () => Promise<T>): Promise<T> {
  const token = randomUUID();
  console.log(`::stop-commands::${token}`);
  try {
    return await work();
  } finally {
    console.log(`\n::${token}::`);
  }
}
