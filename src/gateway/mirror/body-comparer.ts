import { Worker } from 'node:worker_threads';
import type { Reply } from '../../analysis/diff/types.js';
import type { Descriptors } from '../../analysis/protobuf/types.js';
import type { FieldDiff } from '../../analysis/shadow/fields.js';
import type { RequestContent } from '../../analysis/shadow/request-secrets.js';
import { messageOf } from '../../common/errors.js';
import type { Log } from '../../common/node/logger.js';
import type { MirrorSettings } from '../../spec/admin-api/mirrors.js';

const MAX_WAITING = 1000;
const MAX_WAITING_BYTES = 64 * 2 ** 20;
const BATCH = { jobs: 64, bytes: 2 ** 20 };
const HEAP_MB = 512;
/** How many times larger a body may become when it is decompressed. */
const MAX_EXPANSION = 8;

export interface CompareJob {
  stable: Reply;
  candidate: Reply;
  /** The comparison rules, from `serializeRules`. */
  rules: string;
  /** The values to redact from examples. If this is absent, no examples are made. */
  secrets?: string[];
  /** The request's content, in which the thread looks for more to redact. */
  request?: RequestContent;
  /** The ids of the fields that are to be reported by themselves, however many others differ. */
  singledOut?: ReadonlySet<number>;
  /** Set if the replies are to a gRPC call, and must be decoded first. */
  grpc?: { method: string; descriptors: Descriptors | undefined };
}

/**
 * Serializes the comparison rules, so that the thread can cache what it compiles by that text. `halfTolerance` is for
 * comparing two replies of stable, so that a field which varies near its tolerance counts as noise.
 */
export function serializeRules({ ignore, compare, maxBody, redact }: MirrorSettings, halfTolerance: boolean): string {
  return JSON.stringify({ rules: { ...compare, ignore, maxBytes: MAX_EXPANSION * maxBody }, halfTolerance, redact });
}

type PendingJob = { job: CompareJob; bytes: number; resolve(result: FieldDiff | undefined): void };

/** Copies the body. It is often a view of a larger buffer, all of which would be sent to the thread. */
const withOwnBody = (reply: Reply): Reply => ({ ...reply, body: new Uint8Array(reply.body) });

/** Compares bodies on a thread of their own, so that a large one delays no reply. */
export class BodyComparer {
  #thread: Worker | undefined;
  #waiting: PendingJob[] = [];
  #running: PendingJob[] = [];
  #bytes = 0;
  #closed = false;

  constructor(private readonly log: Log) {}

  /** Resolves to undefined if the thread is too far behind to take the job. */
  compare(job: CompareJob): Promise<FieldDiff | undefined> {
    const bytes = job.stable.body.length + job.candidate.body.length + (job.request?.message.body.length ?? 0);
    const full = this.#waiting.length >= MAX_WAITING || this.#bytes + bytes > MAX_WAITING_BYTES;
    if (full || this.#closed) return Promise.resolve(undefined);
    this.#bytes += bytes;
    return new Promise((resolve) => {
      if (this.#waiting.push({ job, bytes, resolve }) === 1) setImmediate(() => this.#sendBatch());
    });
  }

  get isIdle(): boolean {
    return this.#waiting.length + this.#running.length === 0;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#thread?.terminate();
  }

  #sendBatch(): void {
    if (this.#running.length > 0 || this.#waiting.length === 0 || this.#closed) return;
    let count = 0;
    let bytes = 0;
    while (count < Math.min(BATCH.jobs, this.#waiting.length) && bytes < BATCH.bytes)
      bytes += this.#waiting[count++]?.bytes ?? 0;
    this.#running = this.#waiting.splice(0, count);
    const jobs = this.#running.map(({ job }) => ({
      ...job,
      stable: withOwnBody(job.stable),
      candidate: withOwnBody(job.candidate),
      request: job.request && { ...job.request, message: withOwnBody(job.request.message) },
    }));
    this.#thread ??= this.#start();
    this.#thread.postMessage(
      jobs,
      jobs.flatMap(({ stable, candidate }) => [stable.body.buffer, candidate.body.buffer] as ArrayBuffer[]),
    );
  }

  #finishBatch(results: FieldDiff[]): void {
    this.#running.splice(0).forEach(({ bytes, resolve }, i) => {
      this.#bytes -= bytes;
      resolve(results[i] ?? { skipped: 'too-complex', candidateOnly: false });
    });
    this.#sendBatch();
  }

  #start(): Worker {
    const thread = new Worker(new URL('./compare-thread.js', import.meta.url), {
      execArgv: [],
      resourceLimits: { maxOldGenerationSizeMb: HEAP_MB },
    });
    thread.on('message', (results: FieldDiff[]) => this.#finishBatch(results));
    thread.on('error', (error) => this.log('warn', 'a comparison failed, and is skipped', { error: messageOf(error) }));
    thread.on('exit', () => {
      this.#thread = undefined;
      this.#finishBatch([]);
    });
    return thread;
  }
}
