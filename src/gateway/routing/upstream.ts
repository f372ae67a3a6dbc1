import { codeOf, messageOf } from '../../common/errors.js';
import { serviceOfHealthPath } from '../../common/grpc-health.js';
import { healthProblem, healthRequest } from '../grpc/health.js';
import type { TlsClientOptions } from '../http-client/dialer.js';
import { fetchReply } from '../http-client/fetch-reply.js';
import { OriginClient } from '../http-client/origin-client.js';
import type { ReplyHead } from '../http-client/reply-head.js';
import type { OutgoingRequest } from '../http-client/transfer.js';

export const PROBE_TIMEOUT_MS = 2000;

/** One instance of a service, and the connections to it. */
export class Upstream {
  readonly pool: OriginClient;
  inFlight = 0;
  healthy = true;
  weight = 1;

  constructor(
    readonly origin: string,
    tlsOptions: TlsClientOptions,
  ) {
    this.pool = new OriginClient(origin, tlsOptions);
  }

  /** Sends a request, and resolves to the reply's head once the body has ended, grown too large or been aborted. */
  async fetchHead(outgoing: OutgoingRequest, signal: AbortSignal): Promise<ReplyHead> {
    return (await fetchReply(this.pool, outgoing, signal)).head;
  }

  /**
   * Says why the instance cannot take traffic, or resolves to undefined if it can. Without a path, this only connects.
   * It always opens a new connection, since an old one may work where a new one would not.
   */
  async probe(path?: string, timeoutMs = PROBE_TIMEOUT_MS): Promise<string | undefined> {
    const signal = AbortSignal.timeout(timeoutMs);
    try {
      if (!path) return void (await this.pool.probeConnect(signal));
      const service = serviceOfHealthPath(path);
      if (service !== undefined && !this.pool.speaksHttp2)
        return `${this.origin} cannot be checked by gRPC; set protocol: http2 on the gateway's route`;
      const request = service === undefined ? { method: 'GET', target: path, headers: [] } : healthRequest(service);
      const reply = await fetchReply(this.pool, { ...request, newConnection: true, closeAfter: true }, signal);
      if (service === undefined)
        return reply.head.status < 300 ? undefined : `${this.origin}${path} answered ${reply.head.status}`;
      const problem = healthProblem(reply, service);
      return problem && `${this.origin} ${problem}`;
    } catch (error) {
      if (signal.aborted) return `${this.origin} gave no answer`;
      return `${this.origin} failed: ${codeOf(error) ?? messageOf(error)}`;
    }
  }
}
