import { codeOf, messageOf } from '../../common/errors.js';
import type { Trust } from '../http-client/dialer.js';
import type { Head } from '../http-client/headers.js';
import { Pool } from '../http-client/pool.js';
import type { Outgoing } from '../http-client/transfer.js';

export const PROBE_TIMEOUT_MS = 2000;
const MAX_IGNORED_BYTES = 128 * 1024;

/** One instance of a service, and the connections to it. */
export class Upstream {
  readonly pool: Pool;
  inFlight = 0;
  healthy = true;
  weight = 1;

  constructor(
    readonly origin: string,
    trust: Trust,
  ) {
    this.pool = new Pool(origin, trust);
  }

  /** The head of its reply, once that has ended or has gone on for too long. */
  ask(outgoing: Outgoing, signal: AbortSignal): Promise<Head> {
    return new Promise((resolve, reject) => {
      let head: Head | undefined;
      let size = 0;
      const end = (cause?: string): void => {
        signal.removeEventListener('abort', onAbort);
        transfer.abort();
        if (head) resolve(head);
        else reject(new Error(cause));
      };
      const onAbort = (): void => end('no answer in time');
      signal.throwIfAborted();
      signal.addEventListener('abort', onAbort);
      const transfer = this.pool.send(outgoing, {
        onInterim: () => undefined,
        onHead(received) {
          head = received;
        },
        onData({ length }) {
          size += length;
          if (size > MAX_IGNORED_BYTES) end();
        },
        onEnd: () => end(),
        onError: ({ cause }) => end(cause),
      });
    });
  }

  /** Why the instance cannot take traffic, if it cannot. A check that rode on an old connection would prove less. */
  async problem(path?: string, timeoutMs = PROBE_TIMEOUT_MS): Promise<string | undefined> {
    const signal = AbortSignal.timeout(timeoutMs);
    try {
      if (!path) return void (await this.pool.knock(signal));
      const { status } = await this.ask({ method: 'GET', target: path, headers: [], fresh: true, once: true }, signal);
      return status < 300 ? undefined : `${this.origin}${path} answered ${status}`;
    } catch (error) {
      return `${this.origin} ${signal.aborted ? 'gave no answer' : `failed: ${codeOf(error) ?? messageOf(error)}`}`;
    }
  }
}
