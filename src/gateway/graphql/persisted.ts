// Automatic persisted queries. A client sends only a document's hash, and the text too if the server does not know it.
import { hashOf } from './document.js';
import { LruMap } from './lru-map.js';

const MAX_KEPT_CHARACTERS = 4 * 2 ** 20;
/** What an entry costs beside its text. */
const OVERHEAD = 256;
/** Many servers refuse a request line over 8 KiB. */
const MAX_TARGET_LENGTH = 8000;

const documents = new LruMap<string>(MAX_KEPT_CHARACTERS, ({ length }) => length + OVERHEAD);

/** Keeps a document under its true hash, so that no client can make a hash stand for another document. */
export function rememberDocument(text: string): void {
  documents.set(hashOf(text), text);
}

export const documentWith = (hash: string): string | undefined => documents.get(hash);

/**
 * Adds a document's text to a request that has only its hash. Returns undefined if a URL would become too long. The
 * rest of a body is left as it is, since parsing it would round large numbers.
 */
export function withDocument(
  text: string,
  target: string,
  json: Buffer | undefined,
): { target: string; body?: Buffer } | undefined {
  if (json) {
    const start = Buffer.from(`{"query":${JSON.stringify(text)},`);
    return { target, body: Buffer.concat([start, json.subarray(json.indexOf('{') + 1)]) };
  }
  const longer = `${target}&${new URLSearchParams({ query: text })}`;
  return longer.length <= MAX_TARGET_LENGTH ? { target: longer } : undefined;
}
