import { getHeader, headerPairs } from './headers.js';

/** The status and the end-to-end headers of a reply. */
export class ReplyHead {
  /** Whether the head arrived without any of its body, which may be long in coming. */
  bodyPending = false;
  /** Whether an HTTP/2 upstream ended its stream with this head, as it does in gRPC's trailers-only reply. */
  endsReply = false;
  /** Whether trailers may follow although the reply has a length, which only HTTP/2 allows. */
  mayHaveTrailers = false;

  constructor(
    readonly status: number,
    readonly reason: string,
    /** Names and values in turn, in their original case and in Latin-1. Content-Length is in `length` instead. */
    readonly rawHeaders: string[],
    readonly length?: number,
  ) {}

  get(key: string): string | undefined {
    return getHeader(this.rawHeaders, key);
  }

  /** Returns the headers by lower-case name, Content-Length included. */
  headerObject(): Record<string, string> {
    const headers: Record<string, string> = Object.create(null);
    for (const [name, value] of headerPairs(this.rawHeaders)) {
      const key = name.toLowerCase();
      headers[key] = key in headers ? `${headers[key]}, ${value}` : value;
    }
    if (this.length !== undefined) headers['content-length'] = String(this.length);
    return headers;
  }
}
