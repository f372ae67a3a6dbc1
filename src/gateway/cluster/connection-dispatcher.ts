import type { ChildProcess } from 'node:child_process';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import type { Address } from '../../common/node/address.js';
import type { Log } from '../../common/node/logger.js';
import { listen } from '../downstream/listener.js';

export const CONNECTION = 'connection';
/** That wait for a process, while all are being replaced. */
const MAX_WAITING = 4096;

/** Hands connections to processes in turn. node:cluster would hold for ever those on their way to one that has died. */
export class Door {
  readonly #server = createServer({ pauseOnConnect: true }, (socket) =>
    this.#hand(socket.on('error', () => undefined)),
  );
  /** Each with the connections that it has yet to be sent. */
  #takers: { process: ChildProcess; unsent: Set<Socket> }[] = [];
  readonly #waiting: Socket[] = [];
  #turn = 0;

  open(address: Address, log: Log): Promise<AddressInfo> {
    return listen(this.#server, address, log);
  }

  add(process: ChildProcess): void {
    const taker = { process, unsent: new Set<Socket>() };
    this.#takers.push(taker);
    process.once('exit', () => {
      this.#takers = this.#takers.filter((one) => one !== taker);
      for (const socket of taker.unsent) socket.destroy();
    });
    for (const socket of this.#waiting.splice(0)) this.#hand(socket);
  }

  close(): void {
    if (this.#server.listening) this.#server.close();
    for (const socket of this.#waiting.splice(0)) socket.destroy();
  }

  #hand(socket: Socket): void {
    this.#turn = (this.#turn + 1) % Math.max(1, this.#takers.length);
    const taker = this.#takers[this.#turn];
    if (!taker) {
      if (this.#waiting.push(socket) > MAX_WAITING) this.#waiting.shift()?.destroy();
      return;
    }
    taker.unsent.add(socket);
    // Or Node would go on asking that process about it, for a count of connections that nothing here reads.
    Object.assign(socket, { server: undefined });
    taker.process.send(CONNECTION, socket, { keepOpen: true }, () => {
      taker.unsent.delete(socket);
      socket.destroy();
    });
  }
}
