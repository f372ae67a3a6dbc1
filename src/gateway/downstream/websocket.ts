import { IncomingMessage, type RequestListener, type Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { serializeHeaders } from '../http-client/headers.js';

const WANTS_UPGRADE = Symbol('asked to upgrade');

/**
 * A request that counts as an upgrade only if it is a WebSocket handshake or a CONNECT. Once a server listens for
 * upgrades, Node hands it the socket of every request with an Upgrade header, unread body and all. An offer of any
 * other protocol, such as Java's h2c, must stay an ordinary request.
 */
export class UpgradeAwareRequest extends IncomingMessage {
  declare [WANTS_UPGRADE]: boolean;

  get upgrade(): boolean {
    if (!this[WANTS_UPGRADE] || this.method === 'CONNECT') return this[WANTS_UPGRADE];
    const { upgrade = '', 'content-length': length = '0', 'transfer-encoding': encoding } = this.headers;
    return this.method === 'GET' && upgrade.toLowerCase() === 'websocket' && length === '0' && !encoding;
  }

  set upgrade(wanted: boolean) {
    this[WANTS_UPGRADE] = wanted;
  }
}

/** Passes each handshake to the listener of ordinary requests. */
export function acceptWebSockets(server: Server, listener: RequestListener): void {
  server.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) => {
    socket.on('error', () => socket.destroy()).unshift(head);
    // Until the tunnel is open, nothing else would notice that the client has left.
    socket.once('end', () => socket.destroySoon());
    const response = new ServerResponse(request);
    response.shouldKeepAlive = false;
    try {
      response.assignSocket(socket);
    } catch {
      // The handshake was pipelined behind a request that is still being answered.
      socket.destroy();
      return;
    }
    socket.on('drain', () => response.emit('drain'));
    listener(
      request,
      response.once('finish', () => socket.destroySoon()),
    );
  });
}

/** Sends the upstream's 101 to the client, and then relays bytes both ways until either side closes. */
export function tunnel(client: Socket, upstream: Socket, headers: string[], sendTimeout: number): void {
  client.write(
    `HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n${serializeHeaders(headers)}\r\n`,
    'latin1',
  );
  client.setKeepAlive(true, 60_000);
  // An upstream that stops reading is closed. Backpressure pauses the client's socket, which would hide its closing.
  upstream.setTimeout(sendTimeout).on('timeout', () => upstream.writableLength > 0 && upstream.destroy());
  for (const [from, to] of [
    [client, upstream],
    [upstream, client],
  ] as [Socket, Socket][]) {
    // WebSocket has no use for a half-closed connection, and one would be held for ever.
    from
      .on('error', () => to.destroy())
      .once('close', () => to.destroySoon())
      .once('end', () => to.destroySoon());
    from.pipe(to);
  }
}
