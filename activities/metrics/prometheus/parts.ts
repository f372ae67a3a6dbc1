// Reads the parts of a side's requests, which are its endpoints or its instances, in queries and replies of bounded
// size.

import type { Sample } from '../../../src/analysis/gate/sample.js';
import { OTHER_ENDPOINTS } from '../../../src/common/endpoints.js';
import { sum } from '../../../src/common/lists.js';
import { escapeRegExp } from '../../../src/common/template.js';
import type { InstantSeries } from './api.js';
import { apportion, type Increases, outcomeLabels, type RequestCounts, sampleOf } from './counts.js';
import type { Breakdown } from './preset-types.js';
import { quoted, withMatchers } from './queries.js';
import type { QueryWindow } from './query-window.js';

export type SideName = 'stable' | 'candidate';
export type BySide<T> = Record<SideName, T>;
export type Labels = InstantSeries['labels'];
export type Parts = Record<string, Sample>;

/** A query repeats its selector six times, and some servers take no more than 16 KiB. */
const BATCH_CHARACTERS = 1800;
/** Each value brings a series for each bound into the reply. */
const BATCH_VALUES = 100;

/** Whether a label's value is fit to be a name in a reason or a report. */
export const isPrintable = (value: string): boolean => /^\P{C}{1,400}$/u.test(value);

export async function onBothSides<T>(read: (side: SideName) => Promise<T>): Promise<BySide<T>> {
  const [stable, candidate] = await Promise.all([read('stable'), read('candidate')]);
  return { stable, candidate };
}

/** Returns regular expressions that together match just these values, each short enough for one query. */
function batchesOf(values: string[]): string[] {
  const batches: string[][] = [];
  let room = 0;
  for (const value of new Set(values.map(escapeRegExp))) {
    const size = quoted(value).length;
    if (size > room || batches.at(-1)?.length === BATCH_VALUES) {
      batches.push([]);
      room = BATCH_CHARACTERS;
    }
    batches.at(-1)?.push(value);
    room -= size;
  }
  return batches.map((batch) => batch.join('|'));
}

export const labelsOf = ({ label, methodLabel }: Breakdown): string[] => (methodLabel ? [methodLabel, label] : [label]);

/**
 * Reads a counter and a histogram. `query` builds the PromQL from a metric's name and the labels that its sum keeps.
 */
export async function readIncreases(
  { runQuery, preset }: QueryWindow,
  { requests, buckets }: Pick<Breakdown, 'requests' | 'buckets'>,
  query: (metric: string, by: string[]) => string,
): Promise<Increases> {
  const [byStatus, byBound] = await Promise.all([
    runQuery(query(requests, outcomeLabels(preset))),
    runQuery(query(buckets, ['le'])),
  ]);
  return { requests: byStatus, buckets: byBound };
}

/** Reads the increases of the series that have the same value of the breakdown's label as one of `chosen`. */
export function readChosen(
  window: QueryWindow,
  breakdown: Breakdown,
  side: SideName,
  chosen: Labels[],
): Promise<Increases[]> {
  const batches = batchesOf(chosen.map((labels) => labels[breakdown.label] ?? ''));
  return Promise.all(
    batches.map((values) => {
      const matching = withMatchers(window.selectors[side], [breakdown.label, '=~', values]);
      return readIncreases(window, breakdown, (metric, by) =>
        window.increaseQuery(metric + matching, [...labelsOf(breakdown), ...by]),
      );
    }),
  );
}

/** Groups series under `names`. Those with any other name are left to the remainder. */
export function groupByName(
  replies: Increases[],
  names: string[],
  nameOf: (labels: Labels) => string | undefined,
): Map<string, Increases> {
  const parts = new Map(names.map((name): [string, Increases] => [name, { requests: [], buckets: [] }]));
  for (const kind of ['requests', 'buckets'] as const) {
    for (const series of replies.flatMap((reply) => reply[kind])) {
      parts.get(nameOf(series.labels) ?? OTHER_ENDPOINTS)?.[kind].push(series);
    }
  }
  return parts;
}

export function partsOf(
  { preset, metricsTarget }: QueryWindow,
  whole: RequestCounts,
  parts: Map<string, Increases>,
): Parts {
  const shares = [...apportion(preset, whole, parts)];
  return Object.fromEntries(shares.map(([name, counts]) => [name, sampleOf(counts, metricsTarget.errorStatuses)]));
}

export const isEmpty = (sample?: Sample): boolean => !sample || sample.requests + sum(sample.latency.counts) === 0;
