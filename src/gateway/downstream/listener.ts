import {
  createServer,
  type IncomingMessage,
  type RequestListener,
  type Server,
  type ServerResponse,
  STATUS_CODES,
} from 'node:http';
import { createServer as createSecureServer, type Server as SecureServer } from 'node:https';
import { type AddressInfo, type Socket, Server as TcpServer } from 'node:net';
import { codeOf, messageOf } from '../../common/errors.js';
import type { Address } from '../../common/node/address.js';
import { listenAs } from '../../common/node/listen.js';
import type { Log } from '../../common/node/logger.js';
import { dispatch } from '../handle-request.js';
import type { Setup } from '../resolved-config.js';
import { type Identity, identityOf } from '../tls.js';
import type { Front } from './server-context.js';
import { acceptWebSockets, Request } from './websocket.js';

const IDLE_GRACE_MS = 1000;
const CHECK_MS = 250;

export async function listen(server: TcpServer, address: Address, log: Log): Promise<AddressInfo> {
  const bound = await listenAs('the gateway', server, address);
  // Running out of file descriptors shows up here, and passes when connections close.
  server.on('error', (error) => log('warn', messageOf(error)));
  return bound;
}

/** The server that traffic arrives at. */
export class Listener {
  readonly server: Server;
  readonly #sockets = new Set<Socket>();
  #identity: Identity | undefined;
  #maxConnections = 0;

  constructor(
    private readonly front: Front,
    setup: Setup,
  ) {
    const { tls, limits } = setup.config;
    const onRequest: RequestListener = (request, response) => dispatch(front, request, response);
    const options = {
      IncomingMessage: Request as typeof IncomingMessage,
      insecureHTTPParser: false,
      // Idle connections are left to the sweep of peers.
      keepAliveTimeout: 0,
      connectionsCheckingInterval: CHECK_MS,
    };
    this.server = tls
      ? createSecureServer({
          ...options,
          handshakeTimeout: limits.headerTimeout,
          SNICallback: (name, done) => done(null, this.#identity?.contextFor(name)),
        })
      : createServer(options);
    this.server.maxHeadersCount = 0;
    this.server
      .on('request', onRequest)
      .on('checkContinue', (request, response) => dispatch(front, request, response, true))
      .on('clientError', (error, socket) => this.#onClientError(error, socket as Socket))
      .on('connection', (socket) => this.#admit(socket))
      .on(tls ? 'secureConnection' : 'connection', (socket: Socket) => front.peers.add(socket));
    acceptWebSockets(this.server, onRequest);
    this.configure(setup);
  }

  /** Connections that are open keep their certificate and their limit on headers. */
  configure(setup: Setup): void {
    const { tls, limits } = setup.config;
    this.#maxConnections = Math.ceil(limits.connections / setup.processes);
    Object.assign(this.server, {
      maxHeaderSize: limits.headerSize,
      headersTimeout: Math.min(limits.headerTimeout, limits.uploadTimeout),
      requestTimeout: limits.uploadTimeout,
    });
    if (!tls) return;
    this.#identity = identityOf(tls, setup.files);
    (this.server as SecureServer).setSecureContext(this.#identity.options);
    Object.assign(this.server, { requestCert: tls.clientCa !== undefined, rejectUnauthorized: true });
  }

  /**
   * A connection that looks idle may have a request on its way. So, unlike http.Server's own close, this leaves each a
   * moment to get a reply that tells it to close.
   */
  async drain(timeoutMs: number): Promise<void> {
    const { server } = this;
    const sweep = setInterval(this.front.peers.idleCloser(), IDLE_GRACE_MS);
    const deadline = setTimeout(() => {
      for (const socket of this.#sockets) socket.destroy();
    }, timeoutMs);
    if (server.listening) TcpServer.prototype.close.call(server);
    for (const socket of this.#sockets) await new Promise((resolve) => socket.once('close', resolve));
    clearInterval(sweep);
    clearTimeout(deadline);
    server.close();
  }

  #admit(socket: Socket): void {
    if (this.#sockets.size >= this.#maxConnections) {
      this.front.peers.limited.add('connections');
      socket.destroy();
    } else this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)));
  }

  #onClientError(error: Error, socket: Socket & { _httpMessage?: ServerResponse | null }): void {
    const code = codeOf(error);
    const status = code === 'HPE_HEADER_OVERFLOW' ? 431 : code === 'ERR_HTTP_REQUEST_TIMEOUT' ? 408 : 400;
    if (status === 431) this.front.peers.limited.add('headerSize');
    if (status === 408) this.front.peers.limited.add(socket._httpMessage ? 'bodyTimeout' : 'headerTimeout');
    const open = socket._httpMessage;
    // What is wrong came after a whole request, which may have been carried out and is owed its own reply.
    if (open?.req.complete && !open.headersSent && /^HPE_/.test(String(code))) {
      open.shouldKeepAlive = false;
      return;
    }
    // Never into the middle of another reply.
    if (socket.writable && !open?.headersSent)
      socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`);
    socket.destroy();
  }
}
