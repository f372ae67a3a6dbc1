// Which endpoints a verdict rests on, and which the candidate has yet to serve.

import { isProbeEndpoint, matchesEndpoint, OTHER_ENDPOINTS } from '../../../common/endpoints.js';
import { formatCount, oneLine } from '../../../common/format.js';
import type { EndpointRecord } from './record.js';

/** The requests to one endpoint that were judged. */
export interface EndpointCoverage {
  endpoint: string;
  stable: number;
  candidate: number;
  /** How many of the candidate's requests were errors. */
  errors: number;
}

/** An `EndpointCoverage` in few bytes, since each window hands these to the workflow. */
export type CoverageRow = [endpoint: string, stable: number, candidate: number, errors: number];

export const toRows = (coverage: EndpointCoverage[]): CoverageRow[] =>
  coverage.map(({ endpoint, stable, candidate, errors }) => [endpoint, stable, candidate, errors]);

export const fromRows = (rows: CoverageRow[]): EndpointCoverage[] =>
  rows.map(([endpoint, stable, candidate, errors]) => ({ endpoint, stable, candidate, errors }));

/** Returns the requests to each endpoint, the busiest first. */
export const coverageOf = (records: readonly EndpointRecord[]): EndpointCoverage[] =>
  records
    .map(({ name, stable, candidate, errors }) => ({
      endpoint: oneLine(name, 200),
      stable: Math.round(stable),
      candidate: Math.round(candidate),
      errors: Math.round(errors),
    }))
    .filter(({ stable, candidate }) => stable + candidate > 0)
    .sort((a, b) => b.stable + b.candidate - a.stable - a.candidate);

/** Returns the endpoints on which users have reached stable at least `atLeast` times, and never the candidate. */
export const neverServed = (coverage: readonly EndpointCoverage[], atLeast = 1): string[] =>
  coverage
    .filter(({ endpoint }) => endpoint !== OTHER_ENDPOINTS && !isProbeEndpoint(endpoint))
    .filter(({ stable, candidate }) => stable >= atLeast && candidate === 0)
    .map(({ endpoint }) => endpoint);

/** Returns the critical patterns for which the candidate has given no success or redirect. */
export const unservedCritical = (records: readonly EndpointRecord[], critical: readonly string[] = []): string[] =>
  critical.filter((pattern) => !records.some(({ name, answered }) => answered >= 1 && matchesEndpoint(pattern, name)));

const MAX_NAMED = 5;

export function listEndpoints(names: readonly string[]): string {
  const more = names.length - MAX_NAMED;
  return names.slice(0, MAX_NAMED).join(', ') + (more > 0 ? ` and ${formatCount(more)} more` : '');
}
