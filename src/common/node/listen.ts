import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { codeOf, messageOf, SlipwayError } from '../errors.js';
import type { Address } from './address.js';

export const authorityOf = ({ host, port }: Address): string => `${host.includes(':') ? `[${host}]` : host}:${port}`;

/** Makes a server listen, and returns its address. If it cannot, the error's message begins with `who`. */
export async function listenOrThrow(who: string, server: Server, { host, port }: Address): Promise<AddressInfo> {
  try {
    await once(server.listen({ host, port, backlog: 4096 }), 'listening');
  } catch (error) {
    const why = codeOf(error) === 'EADDRINUSE' ? 'the port is in use' : messageOf(error);
    throw new SlipwayError('unavailable', `${who} cannot listen on ${authorityOf({ host, port })}: ${why}`);
  }
  return server.address() as AddressInfo;
}
