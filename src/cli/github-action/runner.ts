// What a step can tell GitHub's runner.
import { randomUUID } from 'node:crypto';
import { appendFileSync } from 'node:fs';

export function append(variable: 'GITHUB_OUTPUT' | 'GITHUB_PATH' | 'GITHUB_STEP_SUMMARY', text: string): void {
  const file = process.env[variable];
  if (file) appendFileSync(file, `${text}\n`);
}

/** No value can guess the line that ends it. */
export function setOutputs(outputs: Record<string, string | number>): void {
  const end = randomUUID();
  for (const [name, value] of Object.entries(outputs)) append('GITHUB_OUTPUT', `${name}<<${end}\n${value}\n${end}`);
}

export function annotateError(message: string): void {
  console.log(`::error::${message.replace(/[%\r\n]/g, encodeURIComponent)}`);
}

/** Progress quotes versions, reasons and upstreams, and the runner must not take any of that for a command. */
export async function withoutCommands<T>(work: () => Promise<T>): Promise<T> {
  const token = randomUUID();
  console.log(`::stop-commands::${token}`);
  try {
    return await work();
  } finally {
    console.log(`\n::${token}::`);
  }
}
