import { createServer, type Http2Server as NodeHttp2Server, type ServerHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import type { Limits } from '../../spec/gateway/connections.js';
import { WINDOW_BYTES } from '../http-client/http2-streams.js';
import { clientConnectionOf } from './client-connections.js';
import { Http2Session } from './http2-session.js';
import type { ServerContext } from './server-context.js';

/** Headers over `headerSize` get a 431. Those over this many times the limit are not even read, and get a reset. */
const HEADER_SIZE_FACTOR = 4;

/** Serves the connections that have turned out to be HTTP/2. It listens on no port itself. */
export class Http2Server {
  #server!: NodeHttp2Server;

  constructor(private readonly context: ServerContext) {}

  /** Connections that are already open keep their limits on streams and headers. */
  configure({ streams, headerSize }: Limits): void {
    this.#server = createServer({
      settings: {
        maxConcurrentStreams: streams,
        maxHeaderListSize: HEADER_SIZE_FACTOR * headerSize,
        initialWindowSize: WINDOW_BYTES.stream,
      },
      // Browsers send each cookie as a header of its own, which Node's default of 128 headers does not allow for.
      maxHeaderListPairs: Math.ceil(headerSize / 8),
      maxSendHeaderBlockLength: 2 ** 20,
      // Back-pressure bounds each stream. Node's default of 10 MB would refuse new streams beside a few slow ones.
      maxSessionMemory: 16 + Math.ceil(streams / 2),
    });
  }

  accept(socket: Socket): void {
    const client = clientConnectionOf(socket);
    // A stream may be quiet for hours, so only TCP can tell that its client has vanished.
    socket.setKeepAlive(true, 60_000).allowHalfOpen = false;
    this.#server.once('session', (session: ServerHttp2Session) => {
      client.multiplexer = new Http2Session(this.context, session, client);
    });
    this.#server.emit('connection', socket);
  }
}
