// Signals are what a release is judged by beside errors and latency: custom metrics, and the use of resources.
import type { Usage } from '../../src/analysis/gate/signals/usage.js';
import type { CustomMetric } from '../../src/spec/service/metrics.js';
import type { Resource, ResourceSettings } from '../../src/spec/service/resources.js';
import { failure } from '../failures.js';
import type { MetricsTarget, QuerySource } from '../metrics/provider.js';

export type Side = 'stable' | 'candidate';

/** Where one custom metric comes from. Times are the source's own epoch milliseconds. */
export interface CustomSource extends Pick<QuerySource, 'settledTime'> {
  /** Set by Slipway when the metric's query is the same for both sides, so that stable has no value of its own. */
  candidateOnly?: boolean;
  /**
   * Returns a side's value for the interval that ends `at`, or why there is none. Throws if the source cannot be asked.
   */
  value(side: Side, at: number): Promise<number | { fault: string }>;
}

export interface ResourceSource extends Pick<QuerySource, 'settledTime'> {
  /** Throws if stable's series do not exist, since the candidate's will not either. Returns warnings. */
  check(resource: Resource): Promise<string[]>;
  /** Returns what a side used between two times, or why that is not known. Throws if the source cannot be asked. */
  usage(resource: Resource, side: Side, from: number, to: number): Promise<Usage | { fault: string }>;
}

export interface SignalAdapters {
  customSourceFor(target: MetricsTarget, metric: CustomMetric): CustomSource;
  resourceSourceFor(target: MetricsTarget, settings: ResourceSettings): ResourceSource;
}

/**
 * Returns a look-up of a side's placeholders. `remedy` names the setting to give when stable's version is not known.
 */
export function placeholdersOf(target: MetricsTarget, side: Side, remedy: string): (name: string) => string {
  const { service, version, stableVersion, backends } = target;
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

/** Returns the item that belongs to a side, from a pair that is in the order of the router's backends. */
export const ofSide = ({ slots, backends }: MetricsTarget, side: Side, pair?: readonly string[]): string | undefined =>
  pair?.[slots?.backends.indexOf(backends?.[side] ?? '') ?? -1];
