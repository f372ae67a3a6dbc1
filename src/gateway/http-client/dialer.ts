import { promises as dns, type LookupAddress, type LookupOptions } from 'node:dns';
import { connect, isIP, type LookupFunction, type OnReadOpts, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectTls, type SecureContext } from 'node:tls';

/** Lookups share a few threads. One at a time for each name, so that a name that hangs cannot take them all. */
const lookups = new Map<string, Promise<LookupAddress[]>>();

const sharedLookup: LookupFunction = (hostname, options: LookupOptions, done) => {
  const found =
    lookups.get(hostname) ?? dns.lookup(hostname, { ...options, all: true }).finally(() => lookups.delete(hostname));
  lookups.set(hostname, found);
  found.then(
    (addresses) =>
      options.all ? done(null, addresses) : done(null, addresses[0]?.address ?? '', addresses[0]?.family),
    (error: NodeJS.ErrnoException) => done(error, ''),
  );
};

/** How a route's https:// upstreams are met. */
export interface Trust {
  context(): SecureContext;
  serverName?: string;
  verify: boolean;
}

/** Opens connections to one origin. */
export class Dialer {
  /** For a request that has no Host header. */
  readonly authority: string;
  readonly #host: string;
  readonly #port: number;
  readonly #secure: boolean;
  #session: Buffer | undefined;

  constructor(
    origin: string,
    private readonly trust: Trust,
  ) {
    const url = new URL(origin);
    this.authority = url.host;
    this.#secure = url.protocol === 'https:';
    this.#host = url.hostname.replace(/[[\]]/g, '');
    this.#port = Number(url.port || (this.#secure ? 443 : 80));
  }

  /** `onReady` is called once it can be written to, and never for a certificate that is not trusted. */
  dial(onReady: () => void, onread?: OnReadOpts): Socket {
    const options = { host: this.#host, port: this.#port, lookup: sharedLookup, onread };
    const socket = this.#secure ? this.#dialSecurely(options, onReady) : connect(options, onReady);
    return socket.setNoDelay(true).setKeepAlive(true, 60_000);
  }

  #dialSecurely(options: ConnectionOptions, onReady: () => void): Socket {
    const { context, serverName, verify } = this.trust;
    const socket = connectTls(
      {
        ...options,
        secureContext: context(),
        // The certificate must name the upstream, whatever Host the client sent.
        servername: serverName ?? (isIP(this.#host) ? undefined : this.#host),
        rejectUnauthorized: verify,
        ALPNProtocols: ['http/1.1'],
        session: this.#session,
      },
      onReady,
    );
    // A resumed session skips the check of the name, so only one that passed it is kept.
    socket.on('session', (session: Buffer) => {
      if (socket.authorized || !verify) this.#session = session;
    });
    return socket;
  }
}
