import { promises as dns, type LookupAddress, type LookupOptions } from 'node:dns';
import { connect, type LookupFunction, type OnReadOpts, Socket } from 'node:net';
import { type ConnectionOptions, connect as connectTls, type SecureContext } from 'node:tls';
import { tlsServerName } from '../../common/node/address.js';
import { socketBudget } from '../socket-budget.js';

/** DNS lookups share a few threads. Only one runs for each name, so that a name that hangs cannot take them all. */
const pendingLookups = new Map<string, Promise<LookupAddress[]>>();

const sharedLookup: LookupFunction = (hostname, options: LookupOptions, done) => {
  const found =
    pendingLookups.get(hostname) ??
    dns.lookup(hostname, { ...options, all: true }).finally(() => pendingLookups.delete(hostname));
  pendingLookups.set(hostname, found);
  found.then(
    (addresses) =>
      options.all ? done(null, addresses) : done(null, addresses[0]?.address ?? '', addresses[0]?.family),
    (error: NodeJS.ErrnoException) => done(error, ''),
  );
};

/** How to connect to a route's upstreams: in which protocol, and for https:// with which TLS settings. */
export interface TlsClientOptions {
  protocol?: 'http1' | 'http2';
  context(): SecureContext;
  serverName?: string;
  verify: boolean;
}

/** Opens connections to one origin. */
export class Dialer {
  /** The host and port, for a request that has no Host header. */
  readonly authority: string;
  readonly scheme: 'http' | 'https';
  readonly #host: string;
  readonly #port: number;
  #session: Buffer | undefined;

  constructor(
    readonly origin: string,
    private readonly tlsOptions: TlsClientOptions,
  ) {
    const url = new URL(origin);
    this.authority = url.host;
    this.scheme = url.protocol === 'https:' ? 'https' : 'http';
    this.#host = url.hostname.replace(/[[\]]/g, '');
    this.#port = Number(url.port || (this.scheme === 'https' ? 443 : 80));
  }

  /** Calls `onReady` once the socket can be written to, and never if the certificate is not trusted. */
  dial(onReady: () => void, onread?: OnReadOpts, alpn = 'http/1.1'): Socket {
    if (!socketBudget.hasRoom) return new Socket().destroy(new Error('the gateway is at its limit of open files'));
    const options = { host: this.#host, port: this.#port, lookup: sharedLookup, onread };
    const socket =
      this.scheme === 'https'
        ? this.#dialTls({ ...options, ALPNProtocols: [alpn] }, onReady)
        : connect(options, onReady);
    socketBudget.track(socket);
    return socket.setNoDelay(true).setKeepAlive(true, 60_000);
  }

  #dialTls(options: ConnectionOptions, onReady: () => void): Socket {
    const { context, serverName, verify } = this.tlsOptions;
    const socket = connectTls(
      {
        ...options,
        secureContext: context(),
        // The certificate must name the upstream, whatever Host the client sent.
        servername: serverName ?? tlsServerName(this.#host),
        rejectUnauthorized: verify,
        session: this.#session,
      },
      onReady,
    );
    // A resumed session skips the check of the name, so only a session that passed that check is kept.
    socket.on('session', (session: Buffer) => {
      if (socket.authorized || !verify) this.#session = session;
    });
    return socket;
  }
}
