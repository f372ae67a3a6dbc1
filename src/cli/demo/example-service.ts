import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

export interface ServiceOptions {
  version: string;
  port?: number;
  /** The fraction of requests that get a 500. */
  errors?: number;
  /** The fraction of replies that leave the tax out of the price, and still say 200. */
  wrongPrices?: number;
  /** The median time of a reply. */
  medianMs?: number;
}

export interface ExampleService {
  url: string;
  close(): Promise<void>;
}

export const priceOf = (product: number): number => 12 * (1 + (product % 20));

/**
 * Starts a small checkout service. Each reply names the version in a header, and has an id and a time, as real replies
 * do.
 */
export async function startService({
  version,
  port = 0,
  errors = 0,
  wrongPrices = 0,
  medianMs = 10,
}: ServiceOptions): Promise<ExampleService> {
  const server = createServer(({ url = '' }, response) => {
    const failing = Math.random() < errors;
    const id = Number(/\d+/.exec(url)?.[0] ?? 1);
    const price = Math.random() < wrongPrices ? (priceOf(id) * 5) / 6 : priceOf(id);
    const meta = { requestId: randomUUID(), servedAt: new Date().toISOString() };
    const body = JSON.stringify(failing ? { error: 'the basket is lost' } : { product: { id, price }, ...meta });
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
