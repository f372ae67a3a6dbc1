import { IncomingMessage, type RequestListener, type Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { textOf } from '../http-client/headers.js';

const ASKED = Symbol('asked to upgrade');

/**
 * Once a server listens for upgrades, Node hands it the socket of every request with an Upgrade header, unread body and
 * all. An offer of anything but WebSocket, such as Java's h2c, must stay an ordinary request.
 */
export class Request extends IncomingMessage {
  declare [ASKED]: boolean;

  get upgrade(): boolean {
    if (!this[ASKED] || this.method === 'CONNECT') return this[ASKED];
    const { upgrade = '', 'content-length': length = '0', 'transfer-encoding': encoding } = this.headers;
    return this.method === 'GET' && upgrade.toLowerCase() === 'websocket' && length === '0' && !encoding;
  }

  set upgrade(asked: boolean) {
    this[ASKED] = asked;
  }
}

/** Passes each handshake to the listener of ordinary requests. */
export function acceptWebSockets(server: Server, listener: RequestListener): void {
  server.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) => {
    socket.on('error', () => socket.destroy()).unshift(head);
    // Before the tunnel, nothing else would notice that the client has left.
    socket.once('end', () => socket.destroySoon());
    const response = new ServerResponse(request);
    response.shouldKeepAlive = false;
    try {
      response.assignSocket(socket);
    } catch {
      // It was pipelined behind a request that is still being answered.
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

/** Relays the upstream's acceptance, and then bytes both ways until either side is gone. */
export function tunnel(client: Socket, upstream: Socket, headers: string[], sendTimeout: number): void {
  client.write(
    `HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n${textOf(headers)}\r\n`,
    'latin1',
  );
  client.setKeepAlive(true, 60_000);
  // While the upstream takes nothing, the client is not read, and its leaving would never be noticed.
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
