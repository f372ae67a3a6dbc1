// Reads named parts of a side's requests, in queries and replies of a bounded size.

import type { Sample } from '../../../src/analysis/gate/sample.js';
import { OTHER_ENDPOINTS } from '../../../src/common/endpoints.js';
import { sum } from '../../../src/common/lists.js';
import { escapeRegExp } from '../../../src/common/template.js';
import type { Series } from './api.js';
import { apportion, type Counts, outcomeLabels, type Rises, sampleOf } from './counts.js';
import { narrowed, quoted } from './queries.js';
import type { Span } from './span.js';
import type { Breakdown } from './terms.js';

export type Side = 'stable' | 'candidate';
export type BySide<T> = Record<Side, T>;
export type Labels = Series['labels'];
export type Parts = Record<string, Sample>;

/** A query repeats its selector six times, and some servers take no more than 16 KiB. */
const BATCH_CHARACTERS = 1800;
/** Each value brings a series for each bound into the reply. */
const BATCH_VALUES = 100;

/** Whether a label's value is fit to be a name in a reason or a report. */
export const isPrintable = (value: string): boolean => /^\P{C}{1,400}$/u.test(value);

export async function onBothSides<T>(read: (side: Side) => Promise<T>): Promise<BySide<T>> {
  const [stable, candidate] = await Promise.all([read('stable'), read('candidate')]);
  return { stable, candidate };
}

/** Regular expressions that together match just these values. */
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

/** `query` is given the name of a metric, and the labels that must be left after its sum. */
export async function readRises(
  { ask, preset }: Span,
  { requests, buckets }: Pick<Breakdown, 'requests' | 'buckets'>,
  query: (metric: string, by: string[]) => string,
): Promise<Rises> {
  const [byStatus, byBound] = await Promise.all([
    ask(query(requests, outcomeLabels(preset))),
    ask(query(buckets, ['le'])),
  ]);
  return { requests: byStatus, buckets: byBound };
}

/** The rises of the series that have the same value of the breakdown's label as one of `chosen`. */
export function readChosen(span: Span, breakdown: Breakdown, side: Side, chosen: Labels[]): Promise<Rises[]> {
  const batches = batchesOf(chosen.map((labels) => labels[breakdown.label] ?? ''));
  return Promise.all(
    batches.map((values) => {
      const matching = narrowed(span.selectors[side], [breakdown.label, '=~', values]);
      return readRises(span, breakdown, (metric, by) => span.rise(metric + matching, [...labelsOf(breakdown), ...by]));
    }),
  );
}

/** Sorts series under `names`. Those with any other name are left to the remainder. */
export function sorted(
  replies: Rises[],
  names: string[],
  nameOf: (labels: Labels) => string | undefined,
): Map<string, Rises> {
  const parts = new Map(names.map((name): [string, Rises] => [name, { requests: [], buckets: [] }]));
  for (const kind of ['requests', 'buckets'] as const) {
    for (const series of replies.flatMap((reply) => reply[kind])) {
      parts.get(nameOf(series.labels) ?? OTHER_ENDPOINTS)?.[kind].push(series);
    }
  }
  return parts;
}

export function partsOf({ preset, subject }: Span, whole: Counts, parts: Map<string, Rises>): Parts {
  const shares = [...apportion(preset, whole, parts)];
  return Object.fromEntries(shares.map(([name, counts]) => [name, sampleOf(counts, subject.errorStatuses)]));
}

export const isEmpty = (sample?: Sample): boolean => !sample || sample.requests + sum(sample.latency.counts) === 0;
