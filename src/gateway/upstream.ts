import { connect } from 'node:net';
import { buildConnector, Pool } from 'undici';
import { codeOf, messageOf } from '../common/errors.js';

const CONNECT_TIMEOUT_MS = 5000;
const PROBE_TIMEOUT_MS = 2000;

/** One instance of a service, and the connections to it. */
export class Upstream {
  readonly pool: Pool;
  inFlight = 0;
  readonly #host: string;
  readonly #port: number;

  constructor(readonly origin: string) {
    const url = new URL(origin);
    const secure = url.protocol === 'https:';
    this.#host = url.hostname.replace(/[[\]]/g, '');
    this.#port = Number(url.port || (secure ? 443 : 80));
    const connector = buildConnector({ timeout: CONNECT_TIMEOUT_MS, allowH2: false });
    this.pool = new Pool(origin, {
      allowH2: false,
      bodyTimeout: 0,
      // The certificate must name the upstream. Left to itself, undici would check it against the client's Host header.
      connect: (options, done) => connector({ ...options, servername: undefined }, done),
    });
  }

  /** Why the instance cannot take traffic, if it cannot. */
  async problem(path?: string): Promise<string | undefined> {
    const signal = AbortSignal.timeout(PROBE_TIMEOUT_MS);
    try {
      await this.#knock(signal);
      if (!path) return undefined;
      const { statusCode, body } = await this.pool.request({ method: 'GET', path, signal });
      await body.dump();
      return statusCode < 300 ? undefined : `${this.origin}${path} answered ${statusCode}`;
    } catch (error) {
      return `${this.origin} ${signal.aborted ? 'gave no answer' : `failed: ${codeOf(error) ?? messageOf(error)}`}`;
    }
  }

  #knock(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const socket = connect({ host: this.#host, port: this.#port, signal }, () => {
        socket.destroy();
        resolve();
      });
      socket.on('error', reject);
    });
  }
}
