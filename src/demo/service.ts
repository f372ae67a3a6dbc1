import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

export interface ServiceOptions {
  version: string;
  port?: number;
  /** The fraction of requests that get a 500. */
  errors?: number;
  /** The median time of a reply. */
  medianMs?: number;
}

export interface ExampleService {
  url: string;
  close(): Promise<void>;
}

/** A small checkout service whose replies name its version. */
export async function startService({
  version,
  port = 0,
  errors = 0,
  medianMs = 10,
}: ServiceOptions): Promise<ExampleService> {
  const server = createServer((_, response) => {
    const failing = Math.random() < errors;
    const body = JSON.stringify(failing ? { version, error: 'the basket is lost' } : { version, total: 42.5 });
    const spread = Math.exp(Math.random() - Math.random());
    setTimeout(() => {
      response
        .writeHead(failing ? 500 : 200, { 'content-type': 'application/json', 'x-version': version })
        .end(`${body}\n`);
    }, medianMs * spread);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    async close() {
      server.close().closeAllConnections();
    },
  };
}
