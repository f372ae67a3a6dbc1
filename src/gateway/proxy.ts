import type { IncomingMessage, ServerResponse } from 'node:http';
import { PassThrough } from 'node:stream';
import type { Dispatcher } from 'undici';
import { codeOf } from '../common/errors.js';
import { replyHeaders, requestHeaders } from './headers.js';
import type { Route, Side } from './route.js';
import type { OpenRequest } from './tally.js';
import type { Upstream } from './upstream.js';

/** Counted, as nginx logs it, for a request whose client left. It is not an error of the upstream. */
const CLIENT_LEFT = 499;
const TIMEOUTS: unknown[] = ['UND_ERR_HEADERS_TIMEOUT', 'UND_ERR_CONNECT_TIMEOUT'];

export interface Frontend {
  routes: Route[];
  /** While true, each reply tells its client to close the connection. */
  closing: boolean;
}

function replyPlainly(response: ServerResponse, status: number, text: string, frontend: Frontend): void {
  if (frontend.closing) response.shouldKeepAlive = false;
  response.writeHead(status, { 'content-type': 'text/plain', 'content-length': text.length + 1 }).end(`${text}\n`);
}

/** One request on its way through the gateway. */
class Exchange implements Dispatcher.DispatchHandler, OpenRequest {
  readonly startedAt = performance.now();
  readonly #upstream: Upstream;
  #controller: Dispatcher.DispatchController | undefined;
  #body: PassThrough | undefined;
  #status = 0;
  #settled = false;

  constructor(
    private readonly request: IncomingMessage,
    private readonly response: ServerResponse,
    private readonly side: Side,
    private readonly frontend: Frontend,
  ) {
    this.#upstream = side.next();
  }

  send(path: string, headersTimeout: number): void {
    const { request } = this;
    const { 'content-length': length = '0', 'transfer-encoding': encoding } = request.headers;
    // undici destroys a body that it gives up on, and the client's own stream must outlive that to get a reply.
    if (length !== '0' || encoding) this.#body = request.pipe(new PassThrough());
    this.side.tally.open.add(this);
    this.#upstream.inFlight++;
    // The socket, not the reply: a pipelined reply that is still waiting for its turn hears nothing of a close.
    request.socket.on('close', this.#onClientClose);
    const options = {
      method: request.method ?? 'GET',
      path,
      headers: requestHeaders(request),
      body: this.#body,
      headersTimeout,
      // Constant, or undici would reconnect whenever the Host header changes.
      servername: this.#upstream.origin,
    };
    this.#upstream.pool.dispatch(options, this);
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller;
    if (this.#settled) controller.abort(new Error('the client left'));
  }

  onResponseStart(
    controller: Dispatcher.DispatchController,
    status: number,
    headers: Record<string, string | string[] | undefined>,
  ): void {
    if (status < 200) return;
    this.#status = status;
    if (this.frontend.closing) this.response.shouldKeepAlive = false;
    this.response.writeHead(status, replyHeaders(controller.rawHeaders as Buffer[], headers.connection));
    // A stream may send its first event much later, and its client should not wait that long for the headers.
    if (headers['content-type']?.includes('text/event-stream')) this.response.flushHeaders();
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (this.response.write(chunk) || controller.paused) return;
    controller.pause();
    this.response.once('drain', () => controller.resume());
  }

  onResponseEnd(): void {
    this.#settle(this.#status);
    this.response.end();
  }

  onResponseError(_: Dispatcher.DispatchController, error: Error): void {
    if (this.#settled) return;
    const code = codeOf(error);
    // A request that undici will not send, such as one with two Host headers, says nothing about the upstream.
    const status = code === 'UND_ERR_INVALID_ARG' ? 400 : TIMEOUTS.includes(code) ? 504 : 502;
    this.#settle(status);
    if (this.response.headersSent) this.response.destroy();
    else replyPlainly(this.response, status, FAULTS[status], this.frontend);
  }

  readonly #onClientClose = (): void => {
    this.#settle(this.#status >= 500 ? this.#status : CLIENT_LEFT);
    this.#controller?.abort(new Error('the client left'));
  };

  #settle(status: number): void {
    if (this.#settled) return;
    this.#settled = true;
    this.request.socket.off('close', this.#onClientClose);
    this.#upstream.inFlight--;
    this.side.tally.finish(this, status);
    // What the upstream did not read is dropped, so that the connection can carry the next request.
    if (this.#body) this.request.unpipe(this.#body).resume();
  }
}

const FAULTS = {
  400: 'The request cannot be forwarded.',
  502: 'The upstream failed.',
  504: 'The upstream gave no answer in time.',
} as const;

export function forward(frontend: Frontend, request: IncomingMessage, response: ServerResponse): void {
  // An absolute target is cut to its path: the route alone decides where a request goes.
  const url = request.url ?? '';
  const target = url[0] === '/' ? url : url.replace(/^https?:\/\/[^/?]*\/?/i, '/');
  const query = target.indexOf('?');
  const path = query < 0 ? target : target.slice(0, query);
  const route = path[0] === '/' ? frontend.routes.find(({ matches }) => matches(request, path)) : undefined;
  if (route) new Exchange(request, response, route.pick(), frontend).send(target, route.config.timeout);
  else replyPlainly(response, 404, 'No route matches this request.', frontend);
}
