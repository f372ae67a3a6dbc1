// A window's requests by endpoint. Prometheus does the ranking, so no reply grows with the number of routes.
import { MAX_ENDPOINTS, matchesEndpoint, OTHER_ENDPOINTS } from '../../../src/common/endpoints.js';
import type { Counts, Rises } from './counts.js';
import {
  type BySide,
  isEmpty,
  type Labels,
  labelsOf,
  onBothSides,
  type Parts,
  partsOf,
  readChosen,
  readRises,
  type Side,
  sorted,
} from './parts.js';
import { type Matcher, narrowed } from './queries.js';
import { anyOf, endpointOf, fitting, onlyTagged, probes, TAG, tagged, withoutTagged } from './routes.js';
import type { Span } from './span.js';
import type { Breakdown } from './terms.js';

/** The places that each kind of endpoint may take ahead of the busiest, when there is no room for all. */
const PLACES = { critical: 50, failing: 40, unusual: 20, probes: 10 };

/** The labels of the endpoints with the most requests among some series, the busiest first. */
async function busiest(
  span: Span,
  breakdown: Breakdown,
  count: number,
  series: string,
  excluded: string[] = [],
): Promise<Labels[]> {
  const served = `${span.rise(breakdown.requests + series, labelsOf(breakdown))} > 0`;
  const ranked = excluded.length > 0 ? withoutTagged(tagged(breakdown, served, excluded)) : served;
  const top = await span.ask(`topk(${count}, ${ranked})`);
  return top.sort((a, b) => b.value - a.value).map(({ labels }) => labels);
}

/**
 * The endpoints that matter however quiet they are. Failures on both sides count alike: an endpoint that was shown only
 * when the candidate failed on it would look worse than it is.
 */
async function notable(span: Span, breakdown: Breakdown): Promise<Labels[]> {
  const { preset, selectors, subject } = span;
  const { critical = [], exclude } = subject.endpoints ?? {};
  const top = (count: number, side: string, ...matchers: Matcher[]): Promise<Labels[]> =>
    busiest(span, breakdown, Math.max(1, Math.floor(count)), narrowed(side, ...matchers), exclude);
  const errors = subject.errorStatuses.map((status) => status.replaceAll('x', '.')).join('|');
  const failures: Matcher[][] = [
    [[preset.statusLabel, '=~', errors]],
    ...(preset.detail?.failing ? [preset.detail.failing] : []),
  ];
  const lists = await Promise.all([
    ...critical.map((one) => top(PLACES.critical / critical.length, selectors.candidate, ...fitting(breakdown, one))),
    ...failures.map((matchers) => top(PLACES.failing / failures.length, selectors.both, ...matchers)),
    top(PLACES.unusual, selectors.both, [preset.statusLabel, '!~', `2..|${errors}`]),
    top(PLACES.probes, selectors.both, probes(breakdown)),
  ]);
  return lists.flat();
}

/** All that fits each of `patterns`, under the pattern as its name. */
async function readPooled(
  span: Span,
  breakdown: Breakdown,
  side: Side,
  patterns: string[],
): Promise<Map<string, Rises>> {
  if (patterns.length === 0) return new Map();
  const reply = await readRises(span, breakdown, (metric, by) => {
    const rises = span.rise(narrowed(metric + span.selectors[side], anyOf(breakdown, patterns)), [
      ...labelsOf(breakdown),
      ...by,
    ]);
    return `sum by (${[TAG, ...by].join(', ')}) (${onlyTagged(tagged(breakdown, rises, patterns))})`;
  });
  return sorted([reply], patterns, (labels) => patterns[Number(labels[TAG])]);
}

/** Gives nothing where no series with a route rose. Both sides get the same names. */
export async function readEndpoints(span: Span, wholes: BySide<Counts>): Promise<BySide<Parts> | undefined> {
  const { preset, selectors, subject } = span;
  const breakdown = preset.endpoints;
  if (!breakdown) return undefined;
  const nameOf = (labels: Labels): string | undefined => endpointOf(breakdown, labels);

  let ranked = await busiest(span, breakdown, MAX_ENDPOINTS, selectors.both);
  // A quiet window may have only requests that matched no route, and a spec that names endpoints must learn of that.
  if (!ranked.some((labels) => subject.endpoints || labels[breakdown.label])) return undefined;
  // What is excluded must not slip into the remainder, which is evidence, so it is counted by its pattern instead.
  const isCrowded = ranked.length === MAX_ENDPOINTS;
  const pooled = isCrowded ? [...new Set(subject.endpoints?.exclude)] : [];
  if (isCrowded) {
    const rest = pooled.length > 0 ? busiest(span, breakdown, MAX_ENDPOINTS, selectors.both, pooled) : ranked;
    ranked = (await Promise.all([notable(span, breakdown), rest])).flat();
  }

  const names = [...new Set(ranked.flatMap((labels) => nameOf(labels) ?? []))]
    .filter((name) => !pooled.some((pattern) => matchesEndpoint(pattern, name)))
    .slice(0, MAX_ENDPOINTS - 1 - pooled.length)
    .sort();
  const chosen = ranked.filter((labels) => names.includes(nameOf(labels) ?? OTHER_ENDPOINTS));
  const { stable, candidate } = await onBothSides(async (side) => {
    const [replies, pools] = await Promise.all([
      readChosen(span, breakdown, side, chosen),
      readPooled(span, breakdown, side, pooled),
    ]);
    return partsOf(span, wholes[side], new Map([...sorted(replies, names, nameOf), ...pools]));
  });
  const served = (parts: Parts): Parts =>
    Object.fromEntries(Object.entries(parts).filter(([name]) => !isEmpty(stable[name]) || !isEmpty(candidate[name])));
  return { stable: served(stable), candidate: served(candidate) };
}
