// What preflight says of a source that cannot see all that the gate judges. Each gives a warning, or refuses.
import { patternsOf } from '../../src/common/endpoints.js';
import { failure } from '../failures.js';
import type { Subject } from './provider.js';

export const namesEndpoints = ({ endpoints }: Subject): boolean => patternsOf(endpoints).length > 0;

/** For a source that cannot count by endpoint. */
export function wholeOnly(subject: Subject, why: string): string {
  if (namesEndpoints(subject)) throw failure('badInput', `gate.endpoints needs counts by endpoint, but ${why}`);
  return `only the service as a whole is judged, and not each endpoint: ${why}`;
}

/** For gRPC calls that the source counts as successes however they end. */
export function grpcUnseen({ metrics }: Subject, why: string): string {
  const unseen = `the service takes gRPC calls, whose failures would go unseen: ${why}`;
  if (metrics?.custom.some(({ reportOnly }) => !reportOnly)) return `${unseen}; only the custom metrics can catch them`;
  throw failure('badInput', `${unseen}; add a metric of failed calls under metrics.custom`);
}

/** For a source that may have such calls without showing it. */
export const mayHideGrpc = (why: string): string =>
  `if the service takes gRPC calls, their failures need a custom metric: ${why}`;
