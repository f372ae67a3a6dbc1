// Groups the changes that have one cause: the two halves of a renamed field, or the changes to one part of a template.
import { plural } from '../../common/format.js';
import { parseMarkupName } from '../../common/markup-names.js';
import { selectorOf, titleOf } from './change-titles.js';
import { type Change, isOfOneRoute } from './changes.js';
import { type IgnoreRule, ruleFor, ruleYaml } from './ignore-rules.js';

export interface Cause extends Pick<Change, 'verdict' | 'routes' | 'routeCount' | 'count' | 'compared'> {
  title: string;
  changes: (Change & { title: string })[];
  /** The rule that would ignore it for good. */
  rule?: IgnoreRule & { yaml: string };
}

const parentOf = (path: string): string => path.replace(/(?:\.[^.[\]"]+|\["[^"]*"\])$/, '');
const regionOf = (path: string): string | undefined => parseMarkupName(path)?.place.split(' ')[0];

/** Changes with the same key are one cause. They must have been seen on the same endpoints, about as often. */
function groupKeyOf(change: Change): string {
  const { key, kind, verdict, paths, routes, routeCount, count, compared, example } = change;
  const [path = ''] = paths;
  if (isOfOneRoute(path)) return [verdict, kind, path, path === 'status' && example && titleOf(change)].join();
  const seen = [verdict, routes, routeCount, Math.round((10 * count) / compared)].join();
  const regions = new Set(paths.map(regionOf));
  if (regions.size === 1 && regionOf(path)) return `${seen} in ${regionOf(path)}`;
  return path[0] === '$' && kind === 'presence' ? `${seen} under ${paths.map(parentOf).sort()}` : key;
}

function titleOfAll(changes: Change[]): string {
  const [first] = changes as [Change];
  const [path = ''] = first.paths;
  if (changes.length === 1 || isOfOneRoute(path)) return titleOf(first);
  const region = regionOf(path);
  if (region) return `${plural(changes.length, 'change')} in ${selectorOf(region)}`;
  const [missing, added] = [-1, 1].map((way) => changes.find(({ direction }) => direction === way));
  if (changes.length > 2 || !missing || !added)
    return `${changes.length} fields of ${parentOf(path)} are added or missing`;
  const [from = ''] = missing.paths;
  const to = added.paths.find((one) => parentOf(one) === parentOf(from));
  return `${from} is replaced by ${to}${missing.paths.length > 1 ? ` (${missing.paths.length} places)` : ''}`;
}

function causeOf(changes: Change[]): Cause {
  const [first] = changes as [Change];
  // The changes of a cause are on the same endpoints, unless each is of one endpoint.
  const counted = isOfOneRoute(first.paths[0] ?? '') ? changes : [first];
  const total = (key: 'routeCount' | 'count' | 'compared'): number => counted.reduce((all, one) => all + one[key], 0);
  const rule = first.verdict === 'mismatch' ? ruleFor(changes) : undefined;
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

export function causesOf(changes: readonly Change[]): Cause[] {
  const groups = new Map<string, Change[]>();
  for (const change of changes) {
    const key = groupKeyOf(change);
    if (!groups.get(key)?.push(change)) groups.set(key, [change]);
  }
  return [...groups.values()].map(causeOf);
}
