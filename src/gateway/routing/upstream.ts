import { codeOf, messageOf } from '../../common/errors.js';
import type { TlsClientOptions } from '../http-client/dialer.js';
import { ConnectionPool } from '../http-client/pool.js';
import type { ReplyHead } from '../http-client/reply-head.js';
import type { OutgoingRequest } from '../http-client/transfer.js';

export const PROBE_TIMEOUT_MS = 2000;
const MAX_IGNORED_BYTES = 128 * 1024;

/** One instance of a service, and the connections to it. */
export class Upstream {
  readonly pool: ConnectionPool;
  inFlight = 0;
  healthy = true;
  weight = 1;

  constructor(
    readonly origin: string,
    tlsOptions: TlsClientOptions,
  ) {
    this.pool = new ConnectionPool(origin, tlsOptions);
  }

  /**
   * Sends a request and discards the reply's body. Resolves to the reply's head once the body has ended, has grown too
   * large or has been aborted.
   */
  fetchHead(outgoing: OutgoingRequest, signal: AbortSignal): Promise<ReplyHead> {
    return new Promise((resolve, reject) => {
      let head: ReplyHead | undefined;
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

  /**
   * Says why the instance cannot take traffic, or resolves to undefined if it can. Without a path, this only connects.
   * It always opens a new connection, since an old one may work where a new one would not.
   */
  async probe(path?: string, timeoutMs = PROBE_TIMEOUT_MS): Promise<string | undefined> {
    const signal = AbortSignal.timeout(timeoutMs);
    try {
      if (!path) return void (await this.pool.probeConnect(signal));
      const { status } = await this.fetchHead(
        { method: 'GET', target: path, headers: [], newConnection: true, closeAfter: true },
        signal,
      );
      return status < 300 ? undefined : `${this.origin}${path} answered ${status}`;
    } catch (error) {
      if (signal.aborted) return `${this.origin} gave no answer`;
      return `${this.origin} failed: ${codeOf(error) ?? messageOf(error)}`;
    }
  }
}
