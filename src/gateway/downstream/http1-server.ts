import { createServer, type IncomingMessage, type Server, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { codeOf } from '../../common/errors.js';
import type { Limits } from '../../spec/gateway/connections.js';
import { handleRequest, openExchange } from '../handle-request.js';
import { localError } from '../proxy/reply-sink.js';
import { clientConnectionOf } from './client-connections.js';
import { Http1Stream } from './http1-stream.js';
import type { ServerContext } from './server-context.js';
import { acceptWebSockets, UpgradeAwareRequest } from './websocket.js';

/** How often Node checks its timeouts for headers and requests. */
const TIMEOUT_CHECK_MS = 250;
/** Caps pipelined requests on a client connection, since each opens an upstream connection. */
const MAX_PIPELINED = 64;

/** The status for each error of Node's server that does not get a plain 400. */
const CLIENT_ERROR_STATUS: Record<string, number> = { HPE_HEADER_OVERFLOW: 431, ERR_HTTP_REQUEST_TIMEOUT: 408 };

/** Whether a whole first line has arrived and names no version of HTTP. Its sender could not read an HTTP/1 reply. */
function isOtherProtocol(error: Error & { rawPacket?: Buffer }): boolean {
  if (codeOf(error) !== 'HPE_INVALID_METHOD') return false;
  const text = error.rawPacket?.toString('latin1') ?? '';
  return text.includes('\n') && !text.includes('HTTP/1');
}

export function refuseConnection(socket: Socket, status: number): void {
  if (socket.writable)
    socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`);
  socket.destroy();
}

/** Serves the connections that have turned out to be HTTP/1. It listens on no port itself. */
export class Http1Server {
  readonly #server: Server;

  constructor(private readonly context: ServerContext) {
    this.#server = createServer({
      IncomingMessage: UpgradeAwareRequest as typeof IncomingMessage,
      insecureHTTPParser: false,
      // `ClientConnections` closes idle connections, so Node's own timer is off.
      keepAliveTimeout: 0,
      connectionsCheckingInterval: TIMEOUT_CHECK_MS,
    });
    this.#server.maxHeadersCount = 0;
    this.#server
      .on('request', this.#onRequest)
      .on('checkContinue', (request, response) => this.#onRequest(request, response, true))
      .on('clientError', (error, socket) => this.#onClientError(error, socket as Socket));
    acceptWebSockets(this.#server, this.#onRequest);
    // Node starts its timeouts for headers and requests on this event.
    this.#server.emit('listening');
  }

  /** Connections that are already open keep their limit on headers. */
  configure({ headerSize, headerTimeout, uploadTimeout }: Limits): void {
    Object.assign(this.#server, {
      maxHeaderSize: headerSize,
      headersTimeout: Math.min(headerTimeout, uploadTimeout),
      requestTimeout: uploadTimeout,
    });
  }

  accept(socket: Socket): void {
    this.#server.emit('connection', socket);
    socket.resume();
  }

  close(): void {
    this.#server.close();
  }

  readonly #onRequest = (request: IncomingMessage, response: ServerResponse, expectsContinue = false): void => {
    const { context } = this;
    const client = clientConnectionOf(request.socket);
    const exchange = openExchange(context, new Http1Stream(request, response, expectsContinue), client);
    if (client.openRequests.size > MAX_PIPELINED) {
      context.connections.limitsExceeded.add('pipelining');
      exchange.fail(localError(503, 'The connection has too many requests open.'));
    } else if (client.mustDeferNewest()) client.defer(() => handleRequest(context, exchange));
    else handleRequest(context, exchange);
  };

  #onClientError(error: Error, socket: Socket & { _httpMessage?: ServerResponse | null }): void {
    const { limitsExceeded } = this.context.connections;
    const code = String(codeOf(error));
    const status = CLIENT_ERROR_STATUS[code] ?? 400;
    const response = socket._httpMessage;
    if (status === 431) limitsExceeded.add('headerSize');
    if (status === 408) limitsExceeded.add(response ? 'bodyTimeout' : 'headerTimeout');
    // The bad bytes came after a complete request, which may have been carried out and is owed its own reply.
    if (response?.req.complete && !response.headersSent && code.startsWith('HPE_')) response.shouldKeepAlive = false;
    // The error is never written into the middle of another reply.
    else if (response?.headersSent || isOtherProtocol(error)) socket.destroy();
    else refuseConnection(socket, status);
  }
}
