import { Pool } from 'undici';
import { priceOf } from './example-service.js';

const TICK_MS = 20;
const MAX_OPEN = 200;

export interface TrafficCounts {
  requests: number;
  /** Replies with a 5xx, by the version that sent them. */
  errors: Record<string, number>;
  wrongPrices: number;
  /** Requests that got no reply from any version. */
  dropped: number;
}

/** Sends steady traffic until it is stopped, and counts what came back. */
export function startTraffic(url: string, perSecond: number): { stop(): Promise<TrafficCounts> } {
  const pool = new Pool(url);
  const counts: TrafficCounts = { requests: 0, errors: {}, wrongPrices: 0, dropped: 0 };
  const open = new Set<Promise<void>>();

  async function sendRequest(): Promise<void> {
    counts.requests++;
    try {
      const id = Math.ceil(5000 * Math.random());
      const { statusCode, headers, body } = await pool.request({ method: 'GET', path: `/products/${id}` });
      const text = await body.text();
      const version = headers['x-version'];
      if (typeof version !== 'string') counts.dropped++;
      else if (statusCode >= 500) counts.errors[version] = (counts.errors[version] ?? 0) + 1;
      else if (JSON.parse(text).product.price !== priceOf(id)) counts.wrongPrices++;
    } catch {
      counts.dropped++;
    }
  }

  const timer = setInterval(() => {
    for (let i = 0; i < (perSecond * TICK_MS) / 1000 && open.size < MAX_OPEN; i++) {
      const done: Promise<void> = sendRequest().finally(() => open.delete(done));
      open.add(done);
    }
  }, TICK_MS);

  return {
    async stop() {
      clearInterval(timer);
      await Promise.all(open);
      if (!pool.destroyed) await pool.destroy();
      return counts;
    },
  };
}
