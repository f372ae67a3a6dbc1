import type { CountedStatus } from '../../common/statuses.js';
import type { ReplyHead } from '../http-client/reply-head.js';

/** Follows one reply, to learn an outcome that its HTTP status does not show. */
export interface OutcomeReader {
  /** Whether the reply has shown itself to be a stream of messages, whose length in time is no latency. */
  readonly isStream?: boolean;
  data(chunk: Buffer): void;
  /** Returns the status to count the reply under. It is a promise if the reply is still being decompressed. */
  end(trailers: string[] | undefined): CountedStatus | Promise<CountedStatus>;
}

/** Why a GraphQL operation is neither copied, repeated nor replayed. */
export type OperationSkipReason = 'mutation' | 'subscription' | 'persisted' | 'ambiguous' | 'unreadable';

/** A request in a form that every instance understands, such as a persisted query with its text added. */
export interface RewrittenRequest {
  target: string;
  body?: Buffer;
  operation: Operation;
}

/**
 * A gRPC call or a GraphQL operation. Either is a POST that gets a 200 whether it reads or writes, and whether it works
 * or fails, so the gateway asks this object instead.
 */
export interface Operation {
  readonly protocol: 'grpc' | 'graphql';
  /** The path of its endpoint, such as `/shop.Cart/Get`. No part of it is taken for an id. */
  readonly path: string;
  /** Whether the request itself shows that it changes nothing. */
  readonly isReadOnly: boolean;
  /** Set for every GraphQL operation that is not read-only. */
  readonly whyUnsafe?: OperationSkipReason;
  /** Whether nothing is known until more of the body has arrived. */
  readonly isPending?: boolean;
  /** What a copy or a replay sends in place of the client's own request. */
  readonly rewritten?: RewrittenRequest;
  /** False once a reply has turned out to be a step of the protocol, and no result. */
  readonly isComparable?: boolean;
  /** Returns undefined if the head's own status is the outcome. */
  readOutcome(head: ReplyHead): OutcomeReader | undefined;
}
