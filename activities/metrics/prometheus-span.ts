// One stretch of time in one service's series.
import type { PrometheusApi, Series } from './prometheus-api.js';
import type { Selectors } from './prometheus-presets.js';
import { risesOf } from './prometheus-queries.js';
import type { Preset } from './prometheus-terms.js';
import type { Subject } from './provider.js';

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
