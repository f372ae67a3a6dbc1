import { RouteTemplates } from '../../analysis/shadow/templates.js';
import { fnv1a } from '../../common/hash.js';
import type { Operation } from '../proxy/operation.js';

/** What a gRPC call or a GraphQL operation has beyond any other safe request. */
export interface SavedContent {
  operation?: Operation;
  body?: Buffer;
}

/** A safe request, kept so that it can be sent again. */
export interface SavedRequest extends SavedContent {
  /** Equal for two requests with the same method, target, body and credentials. */
  id: number;
  method: string;
  /** The path with its query. */
  target: string;
  /** Names and values in turn. */
  headers: string[];
  savedAt: number;
  bytes: number;
}

const MAX_ENDPOINTS = 100;
const MAX_PER_ENDPOINT = 25;
const MAX_HEAD_BYTES = 16 * 1024;
export const MAX_SAVED_BODY_BYTES = 32 * 1024;
/** What a request costs in memory beyond its text. */
const OVERHEAD_BYTES = 400;

/** Two builds may tag the same content differently, and would then answer a conditional request differently. */
const LEFT_OUT = /^(if-(none-match|match|modified-since|unmodified-since|range)|content-length)$/i;
const CREDENTIALS = /^(authorization|cookie)$/i;

export const pathOf = (target: string): string => target.split('?', 1)[0] as string;

/** Keeps the latest different requests of each endpoint, so that a busy endpoint cannot crowd out a rare one. */
export class RequestSet {
  bytes = 0;
  /** Both maps are in the order of last use, oldest first. */
  readonly #byEndpoint = new Map<string, Map<number, SavedRequest>>();
  readonly #templates = new RouteTemplates([]);

  add(method: string, target: string, allHeaders: string[], now: number, { operation, body }: SavedContent = {}): void {
    const headers = allHeaders.filter((_, i) => !LEFT_OUT.test(allHeaders[i - (i % 2)] as string));
    const headBytes = headers.reduce((total, text) => total + text.length, target.length + OVERHEAD_BYTES);
    const bodyBytes = body?.length ?? 0;
    if (headBytes > MAX_HEAD_BYTES || bodyBytes > MAX_SAVED_BODY_BYTES) return;
    const bytes = headBytes + bodyBytes;
    const credentials = headers.filter((_, i) => i % 2 === 1 && CREDENTIALS.test(headers[i - 1] as string));
    // A collision only makes two requests count as one.
    const id = fnv1a([method, target, ...credentials, ...(body ? [body.toString('latin1')] : [])].join('\n'));

    const endpoint = this.#templates.groupOf({ method, path: pathOf(target), operation }).route;
    const requests = this.#byEndpoint.get(endpoint) ?? new Map<number, SavedRequest>();
    this.#remove(endpoint, id);
    this.#byEndpoint.delete(endpoint);
    this.#byEndpoint.set(
      endpoint,
      requests.set(id, { id, method, target, headers, operation, body, savedAt: now, bytes }),
    );
    this.bytes += bytes;

    if (requests.size > MAX_PER_ENDPOINT) this.#removeOldestOf(endpoint);
    const [leastRecent = ''] = this.#byEndpoint.keys();
    while (this.#byEndpoint.size > MAX_ENDPOINTS) this.#removeOldestOf(leastRecent);
  }

  /** Drops requests of the endpoints that have the most, until the rest fit into `maxBytes`. */
  shrinkTo(maxBytes: number): void {
    while (this.bytes > Math.max(0, maxBytes)) {
      const [fullest] = [...this.#byEndpoint].reduce((a, b) => (b[1].size > a[1].size ? b : a));
      this.#removeOldestOf(fullest);
    }
  }

  removeOlderThan(time: number): void {
    for (const [endpoint, requests] of this.#byEndpoint) {
      for (const { id, savedAt } of requests.values()) if (savedAt < time) this.#remove(endpoint, id);
    }
  }

  /** Returns the requests of each endpoint, with the endpoints in a fixed order. */
  byEndpoint(): [endpoint: string, requests: SavedRequest[]][] {
    return [...this.#byEndpoint.keys()].sort().map((name) => [name, [...(this.#byEndpoint.get(name)?.values() ?? [])]]);
  }

  get size(): number {
    return [...this.#byEndpoint.values()].reduce((total, requests) => total + requests.size, 0);
  }

  #removeOldestOf(endpoint: string): void {
    const [oldest = 0] = this.#byEndpoint.get(endpoint)?.keys() ?? [];
    this.#remove(endpoint, oldest);
  }

  #remove(endpoint: string, id: number): void {
    const requests = this.#byEndpoint.get(endpoint);
    this.bytes -= requests?.get(id)?.bytes ?? 0;
    requests?.delete(id);
    if (requests?.size === 0) this.#byEndpoint.delete(endpoint);
  }
}
