// One stretch of time in one service's series.

import type { Subject } from '../provider.js';
import type { PrometheusApi, Series } from './api.js';
import type { Selectors } from './presets.js';
import { risesOf } from './queries.js';
import type { Preset } from './terms.js';

export interface Source {
  api: PrometheusApi;
  preset: Preset;
  selectors: Selectors;
  subject: Subject;
}

export interface Span extends Omit<Source, 'api'> {
  ms: number;
  /** Runs a query at the end of the span. */
  ask(query: string): Promise<Series[]>;
  /** The query for how much counters rose in the span, summed by some labels. */
  rise(series: string, by: string[]): string;
}

/** The `ms` that end `at`. */
export const spanOf = ({ api, ...source }: Source, at: number, ms: number): Span => ({
  ...source,
  ms,
  ask: (query) => api.series(query, at),
  rise: (series, by) => `sum by (${by.join(', ')}) (${risesOf(series, ms, source.selectors.presence)})`,
});
