import type { CountedStatus } from '../../common/statuses.js';
import type { ReplyHead } from '../http-client/reply-head.js';

/** Follows one reply, to learn an outcome that its HTTP status does not show. */
export interface OutcomeReader {
  /** Whether the reply has shown itself to be a stream of messages, whose length in time is no latency. */
  readonly isStream?: boolean;
  data(chunk: Buffer): void;
  /** Returns the status to count the reply under. */
  end(trailers: string[] | undefined): CountedStatus;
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
  /** Returns undefined if the head's own status is the outcome. */
  readOutcome(head: ReplyHead): OutcomeReader | undefined;
}
