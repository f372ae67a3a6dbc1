import type { ReplyHead } from './reply-head.js';
import type { OutgoingRequest, Transfer, TransferListener } from './transfer.js';

const MAX_BYTES = 128 * 1024;

export interface WholeReply {
  head: ReplyHead;
  body: Buffer;
  trailers: string[] | undefined;
  /** False if the body broke off, grew too large or was aborted. */
  isComplete: boolean;
}

/**
 * Sends a request that the gateway makes for itself. Once the reply has a head, this resolves with all that has arrived
 * when the body ends, breaks off, grows too large or is aborted.
 */
export function fetchReply(
  client: { send(outgoing: OutgoingRequest, listener: TransferListener): Transfer },
  outgoing: OutgoingRequest,
  signal: AbortSignal,
): Promise<WholeReply> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let head: ReplyHead | undefined;
    let size = 0;
    const end = (cause?: string, trailers?: string[]): void => {
      signal.removeEventListener('abort', onAbort);
      transfer.abort();
      if (head) resolve({ head, body: Buffer.concat(chunks), trailers, isComplete: cause === undefined });
      else reject(new Error(cause));
    };
    const onAbort = (): void => end('no answer in time');
    signal.throwIfAborted();
    signal.addEventListener('abort', onAbort);
    const transfer = client.send(outgoing, {
      onInterim: () => undefined,
      onHead(received) {
        head = received;
      },
      onData(chunk) {
        chunks.push(chunk);
        size += chunk.length;
        if (size > MAX_BYTES) end('the reply is too large');
      },
      onEnd: (trailers) => end(undefined, trailers),
      onError: ({ cause }) => end(cause),
    });
  });
}
