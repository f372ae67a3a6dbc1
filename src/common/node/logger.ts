import { write } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../errors.js';

export type Log = (level: 'info' | 'warn', message: string, fields?: Record<string, unknown>) => void;

const MAX_BACKLOG = 4 * 2 ** 20;
const BUSY_WAIT_MS = 20;
const FLUSH_MS = 2000;

const lineOf = (...[level, message, fields]: Parameters<Log>): string =>
  `${JSON.stringify({ time: new Date().toISOString(), level, message, ...fields })}\n`;

/** JSON lines on stderr. `process.stderr` would wait for its reader, and a reader that stalls must not stall traffic. */
export class JsonLog {
  #backlog = '';
  #dropped = 0;
  #writing: Promise<void> | undefined;

  readonly log: Log = (...entry) => {
    if (this.#backlog.length > MAX_BACKLOG) this.#dropped++;
    else this.#backlog += lineOf(...entry);
    this.#writing ??= this.#drain();
  };

  async flush(): Promise<void> {
    await Promise.race([this.#writing, sleep(FLUSH_MS, undefined, { ref: false })]);
  }

  async #drain(): Promise<void> {
    while (this.#backlog) {
      let bytes = Buffer.from(this.#backlog);
      this.#backlog = this.#dropped ? lineOf('warn', 'the log is read too slowly', { dropped: this.#dropped }) : '';
      this.#dropped = 0;
      while (bytes.length > 0) bytes = bytes.subarray(await writeSome(bytes));
    }
    this.#writing = undefined;
  }
}

/** What cannot be written at all counts as written. */
function writeSome(bytes: Buffer): Promise<number> {
  return new Promise((resolve) => {
    write(2, bytes, (error, written) => {
      if (codeOf(error) === 'EAGAIN') setTimeout(resolve, BUSY_WAIT_MS, 0);
      else resolve(error ? bytes.length : written);
    });
  });
}
