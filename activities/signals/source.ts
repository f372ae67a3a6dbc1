// Signals are what a release is judged by beside errors and latency: custom metrics, and the use of resources.
import type { Usage } from '../../src/analysis/gate/usage.js';
import type { CustomMetric } from '../../src/spec/service/metrics.js';
import type { Resource, ResourceSettings } from '../../src/spec/service/resources.js';
import { failure } from '../failures.js';
import type { QuerySource, Subject } from '../metrics/provider.js';

export type Side = 'stable' | 'candidate';

/** Where one custom metric comes from. Times are the source's own epoch milliseconds. */
export interface CustomSource extends Pick<QuerySource, 'settledTime'> {
  /** Set by Slipway when the metric's query is the same for both sides, so that stable has no value of its own. */
  candidateOnly?: boolean;
  /** A side's number for the interval that ends `at`, or why there is none. It throws if it could not ask. */
  value(side: Side, at: number): Promise<number | { fault: string }>;
}

export interface ResourceSource extends Pick<QuerySource, 'settledTime'> {
  /** Throws if stable's series do not exist, since the candidate's will not either. Returns what a person should know. */
  check(resource: Resource): Promise<string[]>;
  /** What a side used between two times, or why that is not known. It throws if it could not ask. */
  usage(resource: Resource, side: Side, from: number, to: number): Promise<Usage | { fault: string }>;
}

export interface SignalAdapters {
  customSourceFor(subject: Subject, metric: CustomMetric): CustomSource;
  resourceSourceFor(subject: Subject, settings: ResourceSettings): ResourceSource;
}

/** The value of each placeholder for a side. `remedy` is what to give where stable's version is not known. */
export function placeholdersOf(subject: Subject, side: Side, remedy: string): (name: string) => string {
  const { service, version, stableVersion, backends } = subject;
  const values: Record<string, string | null | undefined> = {
    service,
    side,
    version: side === 'stable' ? stableVersion : version,
    backend: backends?.[side],
    candidateVersion: version,
  };
  return (name) => {
    const value = values[name];
    if (typeof value === 'string') return value;
    if (name === 'backend') throw failure('badInput', '{{backend}} needs a router with backends');
    throw failure('badInput', `stable's {{version}} is not known until Slipway has promoted one; give ${remedy}`);
  };
}

/** Of a pair that is in the order of the router's backends, the one that belongs to a side. */
export const ofSide = ({ slots, backends }: Subject, side: Side, pair?: readonly string[]): string | undefined =>
  pair?.[slots?.backends.indexOf(backends?.[side] ?? '') ?? -1];
