// The entry to the gateway's own HTTP client. docs/contribute/development.md says why the gateway has one.
import { Dialer, type TlsClientOptions } from './dialer.js';
import { Http2Pool } from './http2-pool.js';
import { Http2Transfer } from './http2-transfer.js';
import { ConnectionPool } from './pool.js';
import type { OutgoingRequest, Transfer, TransferListener } from './transfer.js';

/** Sends requests to one origin, in the protocol that its route names. */
export class OriginClient {
  readonly #http1: ConnectionPool;
  readonly #http2: Http2Pool;

  constructor(
    private readonly origin: string,
    private options: TlsClientOptions,
  ) {
    this.#http1 = new ConnectionPool(origin, options);
    this.#http2 = new Http2Pool(new Dialer(origin, options));
  }

  get speaksHttp2(): boolean {
    return this.options.protocol === 'http2';
  }

  /** A WebSocket handshake takes over its whole connection, so it always goes by HTTP/1.1. */
  send(outgoing: OutgoingRequest, listener: TransferListener): Transfer {
    if (this.speaksHttp2 && !outgoing.websocket) return new Http2Transfer(this.#http2, outgoing, listener);
    return this.#http1.send(outgoing, listener);
  }

  /** Creates an HTTP/1.1 pool whose connections will carry the requests of one client alone. */
  createPrivate(): ConnectionPool {
    return new ConnectionPool(this.origin, this.options, true);
  }

  /** Checks that a connection can be opened, and closes it again. With HTTP/2, the upstream must send its settings. */
  probeConnect(signal: AbortSignal): Promise<void> {
    if (!this.speaksHttp2) return this.#http1.probeConnect(signal);
    const connection = this.#http2.acquire(true, true);
    return new Promise<void>((resolve, reject) => {
      signal.addEventListener('abort', () => reject(signal.reason), { once: true });
      connection.wait({ onConnected: resolve, onConnectFailed: reject });
    }).finally(() => connection.release());
  }

  /** Uses new settings from here on. Transfers in progress finish on their old connections. */
  reloadTls(options: TlsClientOptions): void {
    this.options = options;
    this.#http1.reloadTls(options);
    this.#http2.dialer = new Dialer(this.origin, options);
    this.#http2.retireAll();
  }

  /** Stops keeping connections. Transfers in progress finish. */
  close(): void {
    this.#http1.close();
    this.#http2.close();
  }

  /** Closes every connection, which fails the transfers in progress. */
  destroy(): void {
    this.#http1.destroy();
    this.#http2.destroy(new Error('the gateway has closed the connection'));
  }
}
