// The log of every long-running command: one JSON object a line, on stderr.
import { write } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../errors.js';
import { configuredLogLevel, LOG_LEVELS, type LogLevel } from './log-level.js';

export type Log = (level: LogLevel, message: string, fields?: Record<string, unknown>) => void;

const MAX_BACKLOG_CHARACTERS = 4 * 2 ** 20;
const PIPE_FULL_WAIT_MS = 20;
const FLUSH_TIMEOUT_MS = 2000;

const formatLine = (...[level, message, fields]: Parameters<Log>): string =>
  `${JSON.stringify({ time: new Date().toISOString(), level, message, ...fields })}\n`;

/** Writes as much as stderr takes now, and returns that number of bytes. After an error, the bytes are discarded. */
function writeSome(bytes: Buffer): Promise<number> {
  return new Promise((resolve) => {
    write(2, bytes, (error, written) => {
      if (codeOf(error) === 'EAGAIN') setTimeout(resolve, PIPE_FULL_WAIT_MS, 0);
      else resolve(error ? bytes.length : written);
    });
  });
}

/**
 * Writes lines to stderr in the background, and drops them when too many are waiting. `process.stderr` would block
 * until its reader catches up, and a stalled reader must not stall traffic.
 */
class StderrWriter {
  #backlog = '';
  #dropped = 0;
  #writing: Promise<void> | undefined;

  write(line: string): void {
    if (this.#backlog.length > MAX_BACKLOG_CHARACTERS) this.#dropped++;
    else this.#backlog += line;
    this.#writing ??= this.#drain();
  }

  async flush(): Promise<void> {
    await Promise.race([this.#writing, sleep(FLUSH_TIMEOUT_MS, undefined, { ref: false })]);
  }

  async #drain(): Promise<void> {
    while (this.#backlog) {
      let bytes = Buffer.from(this.#backlog);
      this.#backlog = this.#dropped ? formatLine('warn', 'the log is read too slowly', { dropped: this.#dropped }) : '';
      this.#dropped = 0;
      while (bytes.length > 0) bytes = bytes.subarray(await writeSome(bytes));
    }
    this.#writing = undefined;
  }
}

/** All logs of a process share this writer, so that their lines cannot be interleaved. */
const stderr = new StderrWriter();

/** Logs the entries that are at `level` or above it. */
export class JsonLog {
  constructor(readonly level: LogLevel = configuredLogLevel() ?? 'info') {}

  readonly log: Log = (level, message, fields) => {
    if (LOG_LEVELS.indexOf(level) >= LOG_LEVELS.indexOf(this.level)) stderr.write(formatLine(level, message, fields));
  };

  /** Waits, for a short time at most, until all entries are written. Call it before the process exits. */
  flush(): Promise<void> {
    return stderr.flush();
  }
}
