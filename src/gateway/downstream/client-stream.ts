// What an Exchange needs of its client, in terms that HTTP/1.1 and HTTP/2 share.
import type { IncomingHttpHeaders } from 'node:http';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import type { ReplyHead } from '../http-client/reply-head.js';
import type { Failure } from '../proxy/reply-sink.js';

/** A request's method and headers, as Node parses those of HTTP/1.1. With HTTP/2, `host` holds the authority. */
export interface RequestHead {
  readonly method?: string;
  readonly headers: IncomingHttpHeaders;
  readonly socket?: Socket;
}

export interface RequestBody {
  readonly readable: Readable;
  /** Whether the body ended because its stream was reset, so that what was read is not the whole. */
  readonly isCutShort: boolean;
  readonly rawTrailers: readonly string[];
  /** Whether the client has still to send some of the body. */
  readonly isArriving: boolean;
  /** Stops a client that goes on sending a body which nobody wants. */
  cutOff(): void;
}

/** One request from a client, and the way back for its reply. */
export interface ClientStream extends RequestBody {
  readonly incoming: RequestHead;
  /** The request's target, as it was sent. */
  readonly url: string;
  /** Names and values in turn, in the form that they have in HTTP/1.1. */
  readonly rawHeaders: readonly string[];
  readonly hasBody: boolean;
  readonly websocket: boolean;
  /** Whether the client sends its body only after a 100 Continue. */
  readonly expectsContinue: boolean;
  sendContinue(): void;
  sendInterim(head: ReplyHead): void;
  /** `rawHeaders` replace the head's own, and may be changed. */
  sendHead(head: ReplyHead, rawHeaders: string[]): void;
  /** Returns false if the next chunk should wait for `onceDrained`. */
  write(chunk: Buffer, last: boolean): boolean;
  onceDrained(resume: () => void): void;
  end(trailers: string[] | undefined): void;
  /** Breaks off a reply whose head has been sent, in a way that the client cannot take for its end. */
  abort(failure: Failure): void;
  /** Asks that the connection carry no request after this one. */
  closeAfterReply(): void;
}
