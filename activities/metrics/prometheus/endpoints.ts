// Reads a window's requests by endpoint. Prometheus does the ranking, so no reply grows with the number of routes.

import { MAX_ENDPOINTS, matchesEndpoint, OTHER_ENDPOINTS } from '../../../src/common/endpoints.js';
import { NAMED_ERRORS } from '../../../src/common/statuses.js';
import type { Increases, RequestCounts } from './counts.js';
import {
  type BySide,
  groupByName,
  isEmpty,
  type Labels,
  labelsOf,
  onBothSides,
  type Parts,
  partsOf,
  readChosen,
  readIncreases,
  type SideName,
} from './parts.js';
import type { Breakdown } from './preset-types.js';
import { type Matcher, withMatchers } from './queries.js';
import type { QueryWindow } from './query-window.js';
import {
  endpointOf,
  matchAnyPattern,
  matchPattern,
  matchProbes,
  onlyTagged,
  TAG,
  tagMatches,
  withoutTagged,
} from './routes.js';

/** How many places each kind of endpoint may take ahead of the busiest, when there is no room for all. */
const RESERVED_PLACES = { critical: 50, failing: 40, unusual: 20, probes: 10 };

/** Returns the labels of the `count` endpoints with the most requests among some series, the busiest first. */
async function busiestEndpoints(
  window: QueryWindow,
  breakdown: Breakdown,
  count: number,
  series: string,
  excluded: string[] = [],
): Promise<Labels[]> {
  const served = `${window.increaseQuery(breakdown.requests + series, labelsOf(breakdown))} > 0`;
  const ranked = excluded.length > 0 ? withoutTagged(tagMatches(breakdown, served, excluded)) : served;
  const top = await window.runQuery(`topk(${count}, ${ranked})`);
  return top.sort((a, b) => b.value - a.value).map(({ labels }) => labels);
}

/**
 * Returns the endpoints that matter however quiet they are. Failures on both sides count alike: an endpoint that was
 * shown only when the candidate failed on it would look worse than it is.
 */
async function priorityEndpoints(window: QueryWindow, breakdown: Breakdown): Promise<Labels[]> {
  const { preset, selectors, metricsTarget } = window;
  const { critical = [], exclude } = metricsTarget.endpoints ?? {};
  const top = (count: number, side: string, ...matchers: Matcher[]): Promise<Labels[]> =>
    busiestEndpoints(window, breakdown, Math.max(1, Math.floor(count)), withMatchers(side, ...matchers), exclude);
  const errors = [...metricsTarget.errorStatuses, ...NAMED_ERRORS]
    .map((status) => status.replaceAll('x', '.'))
    .join('|');
  const failures: Matcher[][] = [
    [[preset.statusLabel, '=~', errors]],
    ...(preset.detail?.failing ? [preset.detail.failing] : []),
  ];
  const lists = await Promise.all([
    ...critical.map((one) =>
      top(RESERVED_PLACES.critical / critical.length, selectors.candidate, ...matchPattern(breakdown, one)),
    ),
    ...failures.map((matchers) => top(RESERVED_PLACES.failing / failures.length, selectors.both, ...matchers)),
    top(RESERVED_PLACES.unusual, selectors.both, [preset.statusLabel, '!~', `2..|${errors}`]),
    top(RESERVED_PLACES.probes, selectors.both, matchProbes(breakdown)),
  ]);
  return lists.flat();
}

/** Reads the total of the endpoints that match each of `patterns`, with the pattern as its name. */
async function readPooled(
  window: QueryWindow,
  breakdown: Breakdown,
  side: SideName,
  patterns: string[],
): Promise<Map<string, Increases>> {
  if (patterns.length === 0) return new Map();
  const reply = await readIncreases(window, breakdown, (metric, by) => {
    const increases = window.increaseQuery(
      withMatchers(metric + window.selectors[side], matchAnyPattern(breakdown, patterns)),
      [...labelsOf(breakdown), ...by],
    );
    return `sum by (${[TAG, ...by].join(', ')}) (${onlyTagged(tagMatches(breakdown, increases, patterns))})`;
  });
  return groupByName([reply], patterns, (labels) => patterns[Number(labels[TAG])]);
}

/** Returns the same endpoints for both sides, or undefined if no series with a route had a request. */
export async function readEndpoints(
  window: QueryWindow,
  wholes: BySide<RequestCounts>,
): Promise<BySide<Parts> | undefined> {
  const { preset, selectors, metricsTarget } = window;
  const breakdown = preset.endpoints;
  if (!breakdown) return undefined;
  const nameOf = (labels: Labels): string | undefined => endpointOf(breakdown, labels);

  let ranked = await busiestEndpoints(window, breakdown, MAX_ENDPOINTS, selectors.both);
  // A quiet window may have only requests that matched no route, and a spec that names endpoints must learn of that.
  if (!ranked.some((labels) => metricsTarget.endpoints || labels[breakdown.label])) return undefined;
  // What is excluded must not slip into the remainder, which is evidence, so it is counted by its pattern instead.
  const isCrowded = ranked.length === MAX_ENDPOINTS;
  const pooled = isCrowded ? [...new Set(metricsTarget.endpoints?.exclude)] : [];
  if (isCrowded) {
    const rest =
      pooled.length > 0 ? busiestEndpoints(window, breakdown, MAX_ENDPOINTS, selectors.both, pooled) : ranked;
    ranked = (await Promise.all([priorityEndpoints(window, breakdown), rest])).flat();
  }

  const names = [...new Set(ranked.flatMap((labels) => nameOf(labels) ?? []))]
    .filter((name) => !pooled.some((pattern) => matchesEndpoint(pattern, name)))
    .slice(0, MAX_ENDPOINTS - 1 - pooled.length)
    .sort();
  const chosen = ranked.filter((labels) => names.includes(nameOf(labels) ?? OTHER_ENDPOINTS));
  const { stable, candidate } = await onBothSides(async (side) => {
    const [replies, pools] = await Promise.all([
      readChosen(window, breakdown, side, chosen),
      readPooled(window, breakdown, side, pooled),
    ]);
    return partsOf(window, wholes[side], new Map([...groupByName(replies, names, nameOf), ...pools]));
  });
  const served = (parts: Parts): Parts =>
    Object.fromEntries(Object.entries(parts).filter(([name]) => !isEmpty(stable[name]) || !isEmpty(candidate[name])));
  return { stable: served(stable), candidate: served(candidate) };
}
