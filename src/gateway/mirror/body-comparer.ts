import { Worker } from 'node:worker_threads';
import type { Reply } from '../../analysis/diff/types.js';
import type { Inspection } from '../../analysis/shadow/fields.js';
import { messageOf } from '../../common/errors.js';
import type { Log } from '../../common/node/logger.js';
import type { MirrorSettings } from '../../spec/admin-api/mirrors.js';

const MAX_WAITING = 1000;
const MAX_WAITING_BYTES = 64 * 2 ** 20;
const BATCH = { jobs: 64, bytes: 2 ** 20 };
const HEAP_MB = 512;
/** How many times its size on the wire a body may have once it is decompressed. */
const EXPANSION = 8;

export interface Job {
  stable: Reply;
  candidate: Reply;
  /** From `policyOf`. */
  policy: string;
  /** Without them, no examples are made. */
  secrets?: string[];
}

/** As text, so that the thread knows rules that it has already compiled. */
export function policyOf({ ignore, compare, maxBody, redact }: MirrorSettings, keen: boolean): string {
  return JSON.stringify({ rules: { ...compare, ignore, maxBytes: EXPANSION * maxBody }, keen, redact });
}

type Waiting = { job: Job; bytes: number; settle(result: Inspection | undefined): void };

/** A body is often a view of a larger buffer, all of which would be sent along. */
const detached = (reply: Reply): Reply => ({ ...reply, body: new Uint8Array(reply.body) });

/** Compares bodies on a thread of their own, so that a large one delays no reply. */
export class Comparer {
  #thread: Worker | undefined;
  #waiting: Waiting[] = [];
  #running: Waiting[] = [];
  #bytes = 0;
  #closed = false;

  constructor(private readonly log: Log) {}

  /** Nothing, if the thread is too far behind. */
  compare(job: Job): Promise<Inspection | undefined> {
    const bytes = job.stable.body.length + job.candidate.body.length;
    const full = this.#waiting.length >= MAX_WAITING || this.#bytes + bytes > MAX_WAITING_BYTES;
    if (full || this.#closed) return Promise.resolve(undefined);
    this.#bytes += bytes;
    return new Promise((settle) => {
      if (this.#waiting.push({ job, bytes, settle }) === 1) setImmediate(() => this.#sendBatch());
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#thread?.terminate();
  }

  #sendBatch(): void {
    if (this.#running.length > 0 || this.#waiting.length === 0 || this.#closed) return;
    let [count, bytes] = [0, 0];
    while (count < Math.min(BATCH.jobs, this.#waiting.length) && bytes < BATCH.bytes)
      bytes += this.#waiting[count++]?.bytes ?? 0;
    this.#running = this.#waiting.splice(0, count);
    const jobs = this.#running.map(({ job }) => ({
      ...job,
      stable: detached(job.stable),
      candidate: detached(job.candidate),
    }));
    this.#thread ??= this.#start();
    this.#thread.postMessage(
      jobs,
      jobs.flatMap(({ stable, candidate }) => [stable.body.buffer, candidate.body.buffer] as ArrayBuffer[]),
    );
  }

  #finishBatch(results: Inspection[]): void {
    this.#running.splice(0).forEach(({ bytes, settle }, i) => {
      this.#bytes -= bytes;
      settle(results[i] ?? { skipped: 'too-complex', candidateOnly: false });
    });
    this.#sendBatch();
  }

  #start(): Worker {
    const thread = new Worker(new URL('./compare-thread.js', import.meta.url), {
      execArgv: [],
      resourceLimits: { maxOldGenerationSizeMb: HEAP_MB },
    });
    thread.on('message', (results: Inspection[]) => this.#finishBatch(results));
    thread.on('error', (error) => this.log('warn', 'a comparison failed, and is skipped', { error: messageOf(error) }));
    thread.on('exit', () => {
      this.#thread = undefined;
      this.#finishBatch([]);
    });
    return thread;
  }
}
