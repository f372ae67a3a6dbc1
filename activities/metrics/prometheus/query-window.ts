// Binds queries to one service's series and to one window of time.

import type { MetricsTarget } from '../provider.js';
import type { InstantSeries, PrometheusApi } from './api.js';
import type { Preset } from './preset-types.js';
import type { Selectors } from './presets.js';
import { exactIncrease } from './queries.js';

export interface SeriesSource {
  api: PrometheusApi;
  preset: Preset;
  selectors: Selectors;
  metricsTarget: MetricsTarget;
}

export interface QueryWindow extends Omit<SeriesSource, 'api'> {
  ms: number;
  /** Runs a query at the end of the window. */
  runQuery(query: string): Promise<InstantSeries[]>;
  /** Returns the query for how much counters rose in the window, summed by some labels. */
  increaseQuery(series: string, by: string[]): string;
}

/** Returns the window of `ms` milliseconds that ends at `at`. */
export const queryWindow = ({ api, ...source }: SeriesSource, at: number, ms: number): QueryWindow => ({
  ...source,
  ms,
  runQuery: (query) => api.series(query, at),
  increaseQuery: (series, by) => `sum by (${by.join(', ')}) (${exactIncrease(series, ms, source.selectors.presence)})`,
});
