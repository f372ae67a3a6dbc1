import { type AddressInfo, createServer } from 'node:net';

/** Returns the port if it is free on loopback, and undefined if it is not. For 0, it returns any free port. */
export function tryPort(port: number): Promise<number | undefined> {
  return new Promise((resolve) => {
    const server = createServer().on('error', () => resolve(undefined));
    server.listen(port, '127.0.0.1', () => {
      const bound = (server.address() as AddressInfo).port;
      server.close(() => resolve(bound));
    });
  });
}

/** Returns the preferred port, or any free port if that one is taken. */
export const preferredOrFreePort = async (preferred: number): Promise<number> =>
  (await tryPort(preferred)) ?? (await tryPort(0)) ?? preferred;
