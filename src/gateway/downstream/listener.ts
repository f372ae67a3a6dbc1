import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer, type TLSSocket, type Server as TlsServer } from 'node:tls';
import { messageOf } from '../../common/errors.js';
import type { Address } from '../../common/node/address.js';
import { listenOrThrow } from '../../common/node/listen.js';
import type { Log } from '../../common/node/logger.js';
import type { ResolvedConfig } from '../resolved-config.js';
import { socketBudget } from '../socket-budget.js';
import { loadServerCertificates, type ServerCertificates } from '../tls.js';
import { detectProtocol } from './detect-protocol.js';
import { Http1Server, refuseConnection } from './http1-server.js';
import { Http2Server } from './http2-server.js';
import type { ServerContext } from './server-context.js';

/** During shutdown, how long a connection must have been idle before it is closed. */
const IDLE_GRACE_MS = 1000;

export async function listenAndLogErrors(server: Server, address: Address, log: Log): Promise<AddressInfo> {
  const bound = await listenOrThrow('the gateway', server, address);
  // Running out of file descriptors shows up here, and passes when connections close.
  server.on('error', (error) => log('warn', messageOf(error)));
  return bound;
}

/** The port for clients' traffic. It hands each connection to the HTTP/1 server or to the HTTP/2 server. */
export class Listener {
  readonly server: Server;
  readonly #http1: Http1Server;
  readonly #http2: Http2Server;
  readonly #sockets = new Set<Socket>();
  #certificates: ServerCertificates | undefined;
  #maxConnections = 0;

  constructor(
    private readonly context: ServerContext,
    resolved: ResolvedConfig,
  ) {
    const { tls, limits } = resolved.config;
    this.#http1 = new Http1Server(context);
    this.#http2 = new Http2Server(context);
    if (tls) {
      this.server = createTlsServer({
        noDelay: true,
        ALPNProtocols: ['h2', 'http/1.1'],
        handshakeTimeout: limits.headerTimeout,
        SNICallback: (name, done) => done(null, this.#certificates?.contextFor(name)),
      })
        .on('connection', (socket: Socket) => this.#admit(socket))
        .on('secureConnection', (socket) => this.#serveByAlpn(socket))
        .on('tlsClientError', (_, socket) => socket.destroy());
    } else {
      this.server = createServer({ noDelay: true, allowHalfOpen: true }, (socket) => {
        if (this.#admit(socket)) this.#serveByFirstBytes(socket);
      });
    }
    this.configure(resolved);
  }

  /** Applies a config. Connections that are already open keep their certificate. */
  configure(resolved: ResolvedConfig): void {
    const { tls, limits } = resolved.config;
    this.#maxConnections = Math.min(Math.ceil(limits.connections / resolved.processes), socketBudget.maxClients);
    this.#http1.configure(limits);
    this.#http2.configure(limits);
    if (!tls) return;
    this.#certificates = loadServerCertificates(tls, resolved.files);
    (this.server as TlsServer).setSecureContext(this.#certificates.options);
    Object.assign(this.server, { requestCert: tls.clientCa !== undefined, rejectUnauthorized: true });
  }

  /**
   * Stops listening, and waits for the connections to close, for at most `timeoutMs`. A connection that looks idle may
   * have a request on its way. So, unlike http.Server's own `close`, this gives each a moment to get a reply or a GOAWAY
   * that tells it to close.
   */
  async drain(timeoutMs: number): Promise<void> {
    const { connections } = this.context;
    const sweep = setInterval(connections.idleCloser(), IDLE_GRACE_MS);
    const deadline = setTimeout(() => {
      for (const socket of this.#sockets) socket.destroy();
    }, timeoutMs);
    if (this.server.listening) this.server.close();
    connections.goAway();
    for (const socket of this.#sockets) await new Promise((resolve) => socket.once('close', resolve));
    clearInterval(sweep);
    clearTimeout(deadline);
    this.#http1.close();
  }

  /** Returns false, and closes the connection, if there are too many. */
  #admit(socket: Socket): boolean {
    if (this.#sockets.size >= this.#maxConnections || !socketBudget.hasRoom) {
      this.context.connections.limitsExceeded.add('connections');
      socket.destroy();
      return false;
    }
    socketBudget.track(socket);
    this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)));
    return true;
  }

  #serveByAlpn(socket: TLSSocket): void {
    this.context.connections.add(socket);
    (socket.alpnProtocol === 'h2' ? this.#http2 : this.#http1).accept(socket);
  }

  #serveByFirstBytes(socket: Socket): void {
    const { connections, limits } = this.context;
    connections.add(socket);
    detectProtocol(socket, Math.min(limits.headerTimeout, limits.uploadTimeout), {
      onDetected: (isHttp2) => (isHttp2 ? this.#http2 : this.#http1).accept(socket),
      onTimeout() {
        connections.limitsExceeded.add('headerTimeout');
        refuseConnection(socket, 408);
      },
    });
  }
}
