// Groups the changes that have one cause: the two halves of a renamed field, or the changes to one template.

import { plural } from '../../common/format.js';
import { groupBy } from '../../common/lists.js';
import { parseMarkupName } from '../../common/markup-names.js';
import { isStatusPath } from '../../common/statuses.js';
import { selectorOf, titleOf } from './change-titles.js';
import { type Change, isOfOneRoute, isOpen } from './changes.js';
import { type IgnoreRule, ruleFor, ruleYaml } from './ignore-rules.js';

const MAX_REGIONS = 4;

export interface Cause extends Pick<Change, 'verdict' | 'routes' | 'routeCount' | 'count' | 'compared'> {
  title: string;
  changes: (Change & { title: string })[];
  /** The rule that would ignore it for good. */
  rule?: IgnoreRule & { yaml: string };
}

const parentOf = (path: string): string => path.replace(/(?:\.[^.[\]"]+|\["[^"]*"\])$/, '');
/** Returns the part of a page that a path is in. An id names it alone, since its tag may be what has changed. */
const regionOf = (path: string): string | undefined => parseMarkupName(path)?.place.split(' ')[0]?.replace(/^.*#/, '#');

/** Changes can have one cause only if they were seen on the same endpoints, and about as often. */
const occurrenceOf = (change: Change): string =>
  [isOpen(change), change.routes, change.routeCount, Math.round((10 * change.count) / change.compared)].join();

/** Whether a change is to a page's elements, and so to its template. Another text or value may come from the data. */
function changesTemplate({ kind, paths: [path = ''] }: Change): boolean {
  const aspect = parseMarkupName(path)?.aspect;
  return aspect === 'tag' || (aspect !== undefined && aspect !== 'text' && kind === 'presence');
}

/** Changes with the same key are one cause. */
function groupKeyOf(change: Change, all: readonly Change[]): string {
  const { key, kind, paths, example } = change;
  const [path = ''] = paths;
  if (isOfOneRoute(path)) return [isOpen(change), kind, path, isStatusPath(path) && example && titleOf(change)].join();
  const seen = occurrenceOf(change);
  const region = regionOf(path);
  if (region !== undefined) {
    const beside = all.filter((other) => occurrenceOf(other) === seen && regionOf(other.paths[0] ?? '') === region);
    return beside.some(changesTemplate) ? `${seen} in a template` : `${seen} in ${region}`;
  }
  return path[0] === '$' && kind === 'presence' ? `${seen} under ${paths.map(parentOf).sort()}` : key;
}

function titleOfAll(changes: Change[]): string {
  const [first] = changes as [Change];
  const [path = ''] = first.paths;
  if (changes.length === 1 || isOfOneRoute(path)) return titleOf(first);
  if (parseMarkupName(path)) {
    const regions = [...new Set(changes.map(({ paths }) => selectorOf(regionOf(paths[0] ?? '') ?? '')))];
    const more = regions.length > MAX_REGIONS ? ` and ${regions.length - MAX_REGIONS} more` : '';
    const subject = changes.some(changesTemplate) ? 'a template' : 'the content';
    return `${subject} has ${plural(changes.length, 'change')}, in ${regions.slice(0, MAX_REGIONS).join(', ')}${more}`;
  }
  const [missing, added] = [-1, 1].map((way) => changes.find(({ direction }) => direction === way));
  if (changes.length > 2 || !missing || !added)
    return `${parentOf(path)} has ${changes.length} fields added or missing`;
  const [from = ''] = missing.paths;
  const to = added.paths.find((one) => parentOf(one) === parentOf(from));
  return `${from} is replaced by ${to}${missing.paths.length > 1 ? ` (${missing.paths.length} places)` : ''}`;
}

function causeOf(changes: Change[]): Cause {
  const [first] = changes as [Change];
  // The changes of a cause are on the same endpoints, unless each is of one endpoint.
  const counted = isOfOneRoute(first.paths[0] ?? '') ? changes : [first];
  const total = (key: 'routeCount' | 'count' | 'compared'): number => counted.reduce((all, one) => all + one[key], 0);
  const rule = isOpen(first) ? ruleFor(changes) : undefined;
  return {
    title: titleOfAll(changes),
    verdict: first.verdict,
    routes: counted.flatMap(({ routes }) => routes),
    routeCount: total('routeCount'),
    count: total('count'),
    compared: total('compared'),
    changes: changes.map((change) => ({ title: titleOf(change), ...change })),
    rule: rule && { ...rule, yaml: ruleYaml(rule.settings) },
  };
}

export const causesOf = (changes: readonly Change[]): Cause[] =>
  [...groupBy(changes, (change) => groupKeyOf(change, changes)).values()].map(causeOf);
