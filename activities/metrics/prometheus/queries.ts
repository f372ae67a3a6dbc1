// The pieces of PromQL that windows are read with.
import { escapeQuoted } from '../../../src/common/template.js';

export type Matcher = [label: string, operator: '=' | '!=' | '=~' | '!~', value: string];

export const quoted = (text: string): string => `"${escapeQuoted(text)}"`;

const listed = (matchers: Matcher[]): string[] =>
  matchers.map(([label, operator, value]) => label + operator + quoted(value));

export const selector = (matchers: Matcher[]): string => `{${listed(matchers).join(',')}}`;

/** Adds matchers to a selector that has some already. */
export const withMatchers = (series: string, ...matchers: Matcher[]): string =>
  `${[series.slice(0, -1), ...listed(matchers)].join(',')}}`;

/** Keeps the series of targets that were there `ms` ago, and have not changed their labels since. */
export function onKnownTargets(vector: string, ms: number, presence: string): string {
  const known = `${presence} offset ${ms}ms`;
  return `(${vector}) and on (job, instance) ${known} unless on (job, instance) (${known} unless ${presence})`;
}

/**
 * Returns the query for exactly how much each counter rose over the last `ms`. increase() extrapolates, so with it
 * adjacent windows would not add up. A value that may include requests from before the window is left out.
 */
export function exactIncrease(series: string, ms: number, presence: string): string {
  const now = `last_over_time(${series}[${ms}ms])`;
  const before = `${series} offset ${ms}ms`;
  const rose = `${now} - ${before} >= 0`;
  // A slight fall is no reset: it is what switching between two replicas of Prometheus looks like.
  const wasReset = `${now} < ${before} / 2`;
  // A new series began at zero, unless its target is new too, or it is an old series under new labels.
  const began = onKnownTargets(`${now} unless ${before}`, ms, presence);
  return `(${rose}) or (${wasReset}) or (${began})`;
}
