import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { addHeaders, cancelStream, onEndOfData, sendHeaders, sendTrailers } from '../http-client/http2-streams.js';
import type { ReplyHead } from '../http-client/reply-head.js';
import type { Failure } from '../proxy/reply-sink.js';
import type { ClientStream, RequestHead } from './client-stream.js';

const NO_TRAILERS: readonly string[] = [];
/** How often to look whether a slow client has been sent all of its reply, so that its body can be cut off. */
const CUT_OFF_RETRY_MS = 250;
const BROKE_OFF = new Error('the reply broke off');

/** Returns a request's headers as HTTP/1.1 has them: with Host, with one Cookie, and with no pseudo-headers. */
function asHttp1(received: string[], { ':authority': authority, cookie }: IncomingHttpHeaders): string[] {
  const rawHeaders = authority === undefined ? [] : ['host', authority];
  for (let i = 0; i < received.length; i += 2) {
    const name = received[i] as string;
    const value = received[i + 1] as string;
    // A Host that contradicts the authority is kept, and the request is then refused for having two.
    if (name[0] !== ':' && name !== 'cookie' && (name !== 'host' || value !== authority)) rawHeaders.push(name, value);
  }
  if (cookie !== undefined) rawHeaders.push('cookie', cookie);
  return rawHeaders;
}

/** One stream of a client's HTTP/2 connection. */
export class Http2Stream implements ClientStream {
  readonly startedAt = performance.now();
  readonly incoming: RequestHead;
  readonly url: string;
  readonly rawHeaders: string[];
  readonly hasBody: boolean;
  readonly expectsContinue: boolean;
  readonly websocket = false;
  rawTrailers = NO_TRAILERS;
  setIndex = -1;
  /** All the bytes of the reply's body that have been given to Node. */
  bytesWritten = 0;
  #replyTrailers = NO_TRAILERS;
  /** Whether the reply has ended, and the client has not yet ended its body in good order. */
  #owesEnd = false;

  constructor(
    readonly readable: ServerHttp2Stream,
    headers: IncomingHttpHeaders,
    received: string[],
    socket: Socket,
  ) {
    this.rawHeaders = asHttp1(received, headers);
    headers.host = headers[':authority'] ?? headers.host;
    this.incoming = { method: headers[':method'], headers, socket };
    this.url = headers[':path'] ?? '';
    this.hasBody = !readable.endAfterHeaders;
    this.expectsContinue = headers.expect?.toLowerCase() === '100-continue';
    if (!this.hasBody) return;
    readable.on('trailers', (_, __, raw?: string[]) => {
      this.rawTrailers = raw ?? NO_TRAILERS;
    });
  }

  get isCutShort(): boolean {
    return this.#owesEnd || this.readable.aborted || Boolean(this.readable.rstCode);
  }

  get isArriving(): boolean {
    return !this.readable.readableEnded && !this.readable.closed;
  }

  /** Closes the stream with NO_ERROR once all of the reply has been sent. Any sooner, Node would drop its trailers. */
  cutOff(): void {
    if (this.readable.state.localClose) this.readable.close();
    else setTimeout(() => this.isArriving && this.cutOff(), CUT_OFF_RETRY_MS).unref();
  }

  sendContinue(): void {
    this.#sendInformational({ ':status': 100 });
  }

  sendInterim({ status, rawHeaders }: ReplyHead): void {
    this.#sendInformational(addHeaders({ ':status': status }, rawHeaders));
  }

  sendHead({ status, length, endsReply, mayHaveTrailers }: ReplyHead, rawHeaders: string[]): void {
    const stream = this.readable;
    const headers = addHeaders({ ':status': status }, rawHeaders);
    if (length !== undefined && status !== 204) headers['content-length'] = length;
    // gRPC's trailers-only reply must stay one frame. An empty DATA frame behind it breaks some clients.
    const endStream = endsReply || stream.writableEnded || status === 204 || status === 205 || status === 304;
    const waitForTrailers = !endStream && (mayHaveTrailers || length === undefined);
    if (waitForTrailers) stream.on('wantTrailers', () => this.#sendTrailers());
    try {
      sendHeaders(headers, (all) => stream.respond(all, { endStream, waitForTrailers }));
    } catch {
      // The client has just left, or the head cannot be said in HTTP/2, as with a status above 599.
      stream.destroy(BROKE_OFF);
    }
  }

  write(chunk: Buffer, last: boolean): boolean {
    const stream = this.readable;
    if (!stream.writable) return true;
    this.bytesWritten += chunk.length;
    if (!last) return stream.write(chunk);
    stream.end(chunk);
    return true;
  }

  onceDrained(resume: () => void): void {
    this.readable.once('drain', resume);
  }

  end(trailers: string[] | undefined): void {
    const stream = this.readable;
    if (trailers) this.#replyTrailers = trailers;
    if (stream.writable) stream.end();
    if (!this.hasBody || !this.isArriving || stream.state.remoteClose) return;
    // From here on, Node gives no sign of a reset with NO_ERROR, which is how a gRPC client ends such a stream.
    this.#owesEnd = true;
    onEndOfData(stream, (isInOrder) => {
      if (isInOrder) this.#owesEnd = false;
    });
  }

  abort({ kind }: Failure): void {
    if (kind === 'cancelled') cancelStream(this.readable);
    else this.readable.destroy(BROKE_OFF);
  }

  /** The other streams are not affected by this one. At a shutdown, the connection gets its own GOAWAY. */
  closeAfterReply(): void {}

  #sendTrailers(): void {
    if (!sendTrailers(this.readable, this.#replyTrailers)) this.readable.destroy(BROKE_OFF);
  }

  #sendInformational(headers: OutgoingHttpHeaders): void {
    const stream = this.readable;
    if (!stream.destroyed && !stream.closed && !stream.headersSent)
      sendHeaders(headers, (all) => stream.additionalHeaders(all));
  }
}
