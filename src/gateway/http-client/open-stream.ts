// Opens a stream to an upstream, around two costs in Node's `session.request` that together are a quarter of all the
// CPU that a proxied call takes. `npm run bench -- grpc` shows whether a version of Node still has them.
import { AsyncResource } from 'node:async_hooks';
import { type ClientHttp2Session, type ClientHttp2Stream, constants, type OutgoingHttpHeaders } from 'node:http2';
import { sendHeaders } from './http2-streams.js';

const NODE_MAJOR = Number.parseInt(process.versions.node, 10);
/** After version 20, Node may warn if the options so much as have the key `weight`. */
const TAKES_WEIGHT = NODE_MAJOR < 22;

let isOpening = false;
let isBindWrapped = false;

/**
 * Node binds a callback to an async context for each request, and gives it a deprecated accessor that is slow to make
 * and keeps the stream in memory. On a connected session it calls the callback at once, so the binding can be skipped.
 * Any other caller of `bind` gets Node's own.
 */
function wrapBind(): void {
  const { bind } = AsyncResource.prototype;
  AsyncResource.prototype.bind = function (this: AsyncResource, ...args: Parameters<typeof bind>) {
    return isOpening ? args[0] : bind.apply(this, args);
  } as typeof bind;
  isBindWrapped = true;
}

/** The session must be connected. */
export function openStream(
  session: ClientHttp2Session,
  headers: OutgoingHttpHeaders,
  { endStream, waitForTrailers }: { endStream: boolean; waitForTrailers: boolean },
): ClientHttp2Stream {
  // These are Node's own defaults for the priority. It would add each to a copy of the options, which is slow.
  const options = TAKES_WEIGHT
    ? {
        endStream,
        waitForTrailers,
        weight: constants.NGHTTP2_DEFAULT_WEIGHT,
        parent: 0,
        exclusive: false,
        silent: false,
      }
    : { endStream, waitForTrailers, parent: 0, exclusive: false, silent: false };
  if (!isBindWrapped) wrapBind();
  isOpening = true;
  try {
    return sendHeaders(headers, (all) => session.request(all, options));
  } finally {
    isOpening = false;
  }
}
