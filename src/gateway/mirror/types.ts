import type { RouteEdits } from '../edits/route-edits.js';
import type { TlsClientOptions } from '../http-client/dialer.js';
import type { UpstreamRequest } from '../proxy/upstream-request.js';
import type { RouteSide } from '../routing/side.js';
import type { Upstream } from '../routing/upstream.js';
import type { BodyComparer } from './body-comparer.js';
import type { ShadowCounts } from './counts.js';
import type { OutageDetector } from './outage-detector.js';

/** One instance that copies are sent to. */
export interface ShadowInstance {
  upstream: Upstream;
  counts: ShadowCounts;
  outage: OutageDetector;
}

/** A user's request, as it was sent to the side that serves it. */
export interface PrimaryRequest {
  request: UpstreamRequest;
  headers: string[];
  upstream: Upstream;
  onStable: boolean;
}

/** What a mirror needs of its route and its process. */
export interface MirrorContext {
  stable: RouteSide;
  comparer: BodyComparer;
  /** The number of processes that share the mirror's limits. */
  processes: number;
  /** False if the route has turned GraphQL off, and so takes a mutation for a request like any other. */
  readsGraphql(): boolean;
  tlsOptions(): TlsClientOptions;
  edits?(): RouteEdits | undefined;
  countsFor(origin: string): ShadowCounts;
  /** Whether an instance already gets this route's requests, and so must not get them twice. */
  isLive(origin: string): boolean;
  /** Returns the route's descriptor set in base64, if it has one. */
  descriptorSet?(): string | undefined;
  warn?(problem: string): void;
}

export type SchemaContext = Pick<MirrorContext, 'edits' | 'stable' | 'tlsOptions' | 'descriptorSet'>;
