// Writes the rule that keeps a difference from counting in later releases, and says how far that rule reaches.

import { parseMarkupName } from '../../common/markup-names.js';
import { parseSelector } from '../../common/selector.js';
import type { Change } from './changes.js';

/** A path of this length has been cut, and no longer names its field. */
const CUT_PATH_LENGTH = 160;

/** Settings to add to `release.shadow` or `release.replay`. */
export interface RuleSettings {
  ignore?: string[];
  exclude?: string[];
  compare?: { arrays: Record<string, 'unordered'> };
}

export interface IgnoreRule {
  settings: RuleSettings;
  /** What the rule leaves out of the comparison. */
  effect: string;
}

const EFFECTS = {
  json: 'Ignores these fields and all that is in them, on every endpoint.',
  markup: 'Ignores only what is in parentheses, at these places, on every page.',
  part: 'Ignores these parts of a reply, on every endpoint.',
  unordered: 'Lets these lists be in any order, on every endpoint. Their items are still compared.',
  exclude: 'No narrower rule exists. This stops copying requests for these paths, so nothing about them is judged.',
};

/** Turns `GET /users/{n}` into `/users/*`, or returns undefined if the endpoint is not named by one whole path. */
function globOf(route: string): string | undefined {
  const path = /^[A-Z]+ (\/[^\s…*]*)$/.exec(route)?.[1];
  return path?.replace(/\{[^}]*\}/g, '*');
}

/** A key that may be secret is written as its hash, which no rule could match. */
const withoutHashes = (path: string): string => path.replace(/\["#[\da-f]{6}"\]/g, '.*');

function sortOf(path: string, { kind }: Change): keyof typeof EFFECTS | undefined {
  if (path.startsWith('(')) return undefined;
  if (parseMarkupName(path)) return 'markup';
  if (/^(?:header|body) /.test(path)) return 'part';
  if (path[0] !== '$' || path.length >= CUT_PATH_LENGTH || !parseSelector(path)) return 'exclude';
  if (kind === 'order') return 'unordered';
  // To ignore the root, or a path of only wildcards, would be to ignore every JSON body of the service.
  return /^\$(?:\.\*|\[\*\])*$/.test(withoutHashes(path)) ? 'exclude' : 'json';
}

/** Returns the narrowest rule that covers these changes, or undefined if there is none. */
export function ruleFor(changes: Change[]): IgnoreRule | undefined {
  const parts = changes.flatMap((change) =>
    change.paths.flatMap((path) => {
      const sort = sortOf(path, change);
      return (sort === 'exclude' ? change.routes.map(globOf) : [withoutHashes(path)]).map((name) => ({ sort, name }));
    }),
  );
  if (parts.some(({ sort, name }) => !sort || !name)) return undefined;
  const namesOf = (...sorts: unknown[]): string[] => [
    ...new Set(parts.flatMap(({ sort, name }) => (sorts.includes(sort) ? [name as string] : []))),
  ];
  const [ignore, exclude, unordered] = [namesOf('json', 'markup', 'part'), namesOf('exclude'), namesOf('unordered')];
  return {
    settings: {
      ...(ignore.length > 0 && { ignore }),
      ...(exclude.length > 0 && { exclude }),
      ...(unordered.length > 0 && {
        compare: { arrays: Object.fromEntries(unordered.map((path) => [path, 'unordered' as const])) },
      }),
    },
    effect: [...new Set(parts.map(({ sort }) => EFFECTS[sort as keyof typeof EFFECTS]))].join(' '),
  };
}

/** Writes settings as lines of YAML. A string in JSON's quotes is one in YAML too, whatever it holds. */
export function ruleYaml({ ignore, exclude, compare }: RuleSettings): string {
  const list = (key: string, items: string[] = []): string[] =>
    items.length > 0 ? [`${key}:`, ...items.map((item) => `  - ${JSON.stringify(item)}`)] : [];
  const arrays = Object.keys(compare?.arrays ?? {}).map((path) => `    ${JSON.stringify(path)}: unordered`);
  return [
    ...list('ignore', ignore),
    ...list('exclude', exclude),
    ...(compare ? ['compare:', '  arrays:', ...arrays] : []),
  ].join('\n');
}
