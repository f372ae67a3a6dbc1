// Sums up differing fields as changes. A change is one thing that the candidate does differently, on however many
// endpoints and at however many places. causes.ts then groups the changes that belong together.

import { shortHash } from '../../common/hash.js';
import { groupBy, sum } from '../../common/lists.js';
import { parseMarkupName, withoutNumber } from '../../common/markup-names.js';
import { isStatusPath } from '../../common/statuses.js';
import type { Example } from '../../spec/admin-api/mirrors.js';
import type { FieldKind } from '../shadow/fields.js';
import type { FieldCounts, FieldVerdict } from '../shadow/noise.js';

/** The lists are short, because they enter the workflow's history with every window. */
const MAX_CHANGES = 60;
/** This many of them may be undecided, or seen in fewer than `RARE_BELOW` replies. */
const MAX_MINOR = 8;
const RARE_BELOW = 3;
const MAX_BYTES = 32_000;
const MAX_KEYS = 150;
const MAX_PATHS = 12;
const MAX_ROUTES = 4;
/** A change of shape goes one way if at most this share of its replies went the other. */
const STRAY_SHARE = 0.01;

/** After this many repeats in which stable agreed with itself, noise is unlikely, and a token is ruled out. */
const STEADY_REPEATS = 4;

/** 1 if the candidate has more, such as an extra field; -1 if it has less; and 0 if that varies or does not apply. */
export type Direction = -1 | 0 | 1;

const VERDICTS = ['mismatch', 'likely', 'undecided'] as const;

export interface Change {
  /** Identifies the change from one window to the next. */
  key: string;
  kind: FieldKind;
  direction: Direction;
  /** An `undecided` change may be noise. A `likely` one does not count yet, but stable has always agreed with itself. */
  verdict: (typeof VERDICTS)[number];
  /** The fields that differ, the commonest first, as `ignore` names them. */
  paths: string[];
  /** The busiest of the `routeCount` endpoints on which it was seen. */
  routes: string[];
  routeCount: number;
  /** It was seen in at least `count` of those endpoints' `compared` replies. */
  count: number;
  compared: number;
  example?: Example & { route: string };
}

export interface JudgedField extends FieldCounts {
  group: { route: string; compared: number };
  examples: Example[];
  verdict: FieldVerdict;
}

export const isSteadyOnStable = ({ repeats, varied }: FieldCounts): boolean =>
  repeats >= STEADY_REPEATS && varied === 0;

/** Whether a change is shown with an example, and can be accepted. */
export const isOpen = ({ verdict }: Pick<Change, 'verdict'>): boolean => verdict !== 'undecided';

export function directionOf({ count, up, down }: Pick<FieldCounts, 'count' | 'up' | 'down'>): Direction {
  if (Math.max(up, down) < (1 - STRAY_SHARE) * count) return 0;
  return up > down ? 1 : -1;
}

/** Whether a path means something else on each endpoint, as the status or the whole body does. */
export const isOfOneRoute = (path: string): boolean =>
  isStatusPath(path) || /^(?:body|body line \d+|header location|\$|\(.*\))$/.test(path);

/** Returns what is left of a path without the place where it was met: the last key in JSON, or the last tag in a page. */
function subjectOf({ path, kind }: FieldCounts): string {
  const name = parseMarkupName(path);
  // A value means what its place says, so the same key in two places may be wrong for two reasons.
  if ((kind === 'value' || kind === 'shape') && name?.aspect !== 'tag') return withoutNumber(path);
  if (!name) return path[0] === '$' ? (/(?:\.[^.[\]"*]+|\[".*"\])(?:\[\*\])*$/.exec(path)?.[0] ?? path) : path;
  const label = name.place.split(' ').at(-1) ?? '';
  if (name.aspect[0] === '@') return `${/^[\w:*-]*/.exec(label)?.[0]} ${name.aspect}`;
  // A bare tag, such as `div`, says too little to be recognised in another place.
  return name.aspect === 'element' && /[.#=]/.test(label) ? label : withoutNumber(path);
}

const keyOf = (field: JudgedField): string =>
  [field.kind, directionOf(field), subjectOf(field), ...(isOfOneRoute(field.path) ? [field.group.route] : [])].join(
    ' ',
  );

/** Lists the paths of fields. Where several of the numbered nodes at one place differ, one path stands for them all. */
function pathsOf(fields: JudgedField[]): string[] {
  const paths = [...new Set(fields.map(({ path }) => path))];
  const places = paths.map(withoutNumber);
  const isShared = (place: string): boolean => places.indexOf(place) !== places.lastIndexOf(place);
  return [...new Set(places.map((place, i) => (isShared(place) ? place : (paths[i] as string))))].slice(0, MAX_PATHS);
}

/** `fields` has the commonest first. */
function changeOf(key: string, fields: JudgedField[]): Change {
  const first = fields[0] as JudgedField;
  const onRoutes = [...new Map(fields.toReversed().map((field) => [field.group.route, field])).values()];
  const busiest = onRoutes
    .map(({ group }) => group)
    .sort((a, b) => b.compared - a.compared || (a.route < b.route ? -1 : 1));
  const wrong = fields.filter(({ verdict }) => verdict === 'mismatch');
  const steady = fields.every(({ varied }) => varied === 0) ? fields.filter(isSteadyOnStable) : [];
  const otherwise = steady.length > 0 ? 'likely' : 'undecided';
  const shown = [...wrong, ...steady].find(({ examples }) => examples.length > 0);
  return {
    key,
    kind: first.kind,
    direction: directionOf(first),
    verdict: wrong.length > 0 ? 'mismatch' : otherwise,
    paths: pathsOf(fields),
    routes: busiest.slice(0, MAX_ROUTES).map(({ route }) => route),
    routeCount: busiest.length,
    count: sum(onRoutes.map(({ count }) => count)),
    compared: sum(busiest.map(({ compared }) => compared)),
    example: shown && { ...(shown.examples[0] as Example), route: shown.group.route },
  };
}

/** Returns the changes that are not noise, with the mismatches first, and the keys of those that did not fit. */
export function changesIn(fields: JudgedField[]): { changes: Change[]; unlistedChanges: string[] } {
  const differing = fields.filter(({ verdict }) => verdict === 'mismatch' || verdict === 'undecided');
  const byKey = groupBy(
    differing.sort((a, b) => b.count - a.count),
    keyOf,
  );
  const all = [...byKey].map(([key, own]) => changeOf(shortHash(key), own));
  all.sort((a, b) => VERDICTS.indexOf(a.verdict) - VERDICTS.indexOf(b.verdict) || b.count - a.count);
  let bytes = 0;
  const minor = all.filter((change) => !isOpen(change) || change.count < RARE_BELOW);
  const surplus = new Set(minor.slice(MAX_MINOR));
  const fitting = all.filter((change) => !surplus.has(change)).slice(0, MAX_CHANGES);
  const changes = fitting.filter((change) => {
    bytes += JSON.stringify(change).length;
    return bytes <= MAX_BYTES;
  });
  const unlisted = all.filter((change) => !changes.includes(change));
  return { changes, unlistedChanges: unlisted.slice(0, MAX_KEYS).map(({ key }) => key) };
}
