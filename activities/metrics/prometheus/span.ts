// Binds queries to one service's series and to one window of time.

import type { Subject } from '../provider.js';
import type { PrometheusApi, Series } from './api.js';
import type { Selectors } from './presets.js';
import { exactIncrease } from './queries.js';
import type { Preset } from './terms.js';

export interface Source {
  api: PrometheusApi;
  preset: Preset;
  selectors: Selectors;
  subject: Subject;
}

export interface Span extends Omit<Source, 'api'> {
  ms: number;
  /** Runs a query at the end of the window. */
  runQuery(query: string): Promise<Series[]>;
  /** Returns the query for how much counters rose in the window, summed by some labels. */
  increaseQuery(series: string, by: string[]): string;
}

/** Returns the window of `ms` milliseconds that ends at `at`. */
export const spanOf = ({ api, ...source }: Source, at: number, ms: number): Span => ({
  ...source,
  ms,
  runQuery: (query) => api.series(query, at),
  increaseQuery: (series, by) => `sum by (${by.join(', ')}) (${exactIncrease(series, ms, source.selectors.presence)})`,
});
