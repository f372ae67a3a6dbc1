// Preflight's warnings about a source of metrics that cannot see all that the gate judges. Where the spec relies on
// what the source lacks, they throw instead.
import { patternsOf } from '../../src/common/endpoints.js';
import { failure } from '../failures.js';
import type { MetricsTarget } from './provider.js';

export const namesEndpoints = ({ endpoints }: MetricsTarget): boolean => patternsOf(endpoints).length > 0;

/** Returns the warning for a source that cannot count by endpoint. Throws if the spec names endpoints. */
export function noEndpointsWarning(target: MetricsTarget, why: string): string {
  if (namesEndpoints(target)) throw failure('badInput', `gate.endpoints needs counts by endpoint, but ${why}`);
  return `only the service as a whole is judged, and not each endpoint: ${why}`;
}

/** Returns the warning for a source that counts failed gRPC calls as successes. Throws if no custom metric can fail. */
export function grpcFailuresWarning({ metrics }: MetricsTarget, why: string): string {
  const unseen = `the service takes gRPC calls, whose failures would go unseen: ${why}`;
  if (metrics?.custom.some(({ reportOnly }) => !reportOnly)) return `${unseen}; only the custom metrics can catch them`;
  throw failure('badInput', `${unseen}; add a metric of failed calls under metrics.custom`);
}

/** Returns the warning for a source that cannot show whether the service takes gRPC calls. */
export const possibleGrpcWarning = (why: string): string =>
  `if the service takes gRPC calls, their failures need a custom metric: ${why}`;
