import type { Socket } from 'node:net';
import type { RequestHead } from '../downstream/client-stream.js';
import type { Upload } from '../downstream/upload.js';
import type { RouteEdits } from '../edits/route-edits.js';
import type { ReplyHead } from '../http-client/reply-head.js';
import type { InjectedFault } from '../routing/fault-injection.js';
import type { ConnectionAffinity } from './connection-affinity.js';
import type { Operation } from './operation.js';

/** Lets the receiver of a reply control whatever is fetching it. */
export interface FlowControl {
  resume(): void;
  cancel(): void;
}

/** A request to send upstream. It is a client's `Exchange`, or else the cache's own refresh of a stale reply. */
export interface UpstreamRequest {
  /** The client's request, as Node parsed it. */
  readonly incoming: RequestHead;
  readonly method: string;
  /** The path with its query, as the client sent it. */
  readonly target: string;
  readonly path: string;
  /** Set if the route changes headers or paths. */
  readonly edits?: RouteEdits;
  /** Set for a gRPC call or a GraphQL operation. */
  readonly operation?: Operation;
  /** The body, if there is one. */
  readonly upload: Upload | undefined;
  /** The body of a request that the gateway replays, in place of `upload`. */
  readonly body?: Buffer;
  readonly websocket: boolean;
  /** Whether the request is safe to send twice, by its method or its Idempotency-Key. */
  readonly idempotent: boolean;
  /** The time by which the reply must start, on the clock of `performance.now`. */
  readonly deadlineAt: number;
  /** Whether the client asked for an earlier deadline than the route would have set. */
  readonly hasClientDeadline?: boolean;
  /** Set if the upstream knows the user by the connection, so that the request needs its client's own. */
  readonly affinity?: ConnectionAffinity;
  /** The call or attempt that is fetching the reply at present. */
  flow: FlowControl | undefined;
  /** Whether an upstream may have acted on the request. */
  sent: boolean;
  /** The injected fault that made an attempt fail, if one did. */
  fault: InjectedFault | undefined;
  /** Passes a 1xx reply on to the client. */
  relayInterim?(head: ReplyHead): void;
  /** Joins the client to an upstream that has accepted its WebSocket handshake. */
  openTunnel?(head: ReplyHead, socket: Socket): void;
}

/** Makes a safe request, which the gateway sends by itself and no client waits for. */
export const ownRequest = (
  parts: Pick<UpstreamRequest, 'incoming' | 'method' | 'target' | 'path' | 'body' | 'operation'>,
): UpstreamRequest => ({
  ...parts,
  upload: undefined,
  websocket: false,
  idempotent: true,
  deadlineAt: Infinity,
  flow: undefined,
  sent: false,
  fault: undefined,
});

/** Returns the path and query that an upstream is asked for. */
export const upstreamTargetOf = ({ target, edits }: Pick<UpstreamRequest, 'target' | 'edits'>): string =>
  edits?.rewrite?.toUpstream(target) ?? target;

/** Whether it is safe to send a request again, and its body is still at hand. */
export const canResend = ({ sent, idempotent, upload }: UpstreamRequest): boolean =>
  (!sent || idempotent) && (!upload || upload.replayable);
