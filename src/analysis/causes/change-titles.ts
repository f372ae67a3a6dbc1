// Says in words what a change is.

import { parseMarkupName } from '../../common/markup-names.js';
import { isStatusPath } from '../../common/statuses.js';
import type { Change } from './changes.js';

const PRESENCE = { '1': 'is added', '-1': 'is missing', '0': 'is added or missing' };
const LENGTH = { '1': 'is longer', '-1': 'is shorter', '0': 'has another length' };
const OTHER_KINDS: Record<string, string> = {
  value: 'has another value',
  type: 'has another type',
  order: 'is in another order',
  shape: 'no longer varies as it does on stable',
};

/** Writes a place in a page as a CSS selector. */
export const selectorOf = (place: string): string => place.replace(/=([\w-]+)/g, '[name=$1]') || 'the document';

function predicateOf({ kind, direction }: Change): string {
  if (kind === 'presence') return PRESENCE[direction];
  if (kind === 'length') return LENGTH[direction];
  return OTHER_KINDS[kind] ?? `has changed (${kind})`;
}

/** Returns a title such as `$.user.name is missing`, or `the text of footer > p has changed`. */
export function titleOf(change: Change): string {
  const { paths, kind, example } = change;
  const [path = ''] = paths;
  const more = paths.length > 1 ? ` (${paths.length} places)` : '';
  if (isStatusPath(path))
    return example ? `the status is ${example.candidate}, not ${example.stable}` : 'the status has changed';
  if (path.startsWith('(')) return 'more fields differ than can be counted one by one';
  const name = parseMarkupName(path);
  if (!name) return `${path === 'body' ? 'the body' : path} ${predicateOf(change)}${more}`;

  const { aspect, number } = name;
  const place = `${selectorOf(name.place)}${number ? ` (no. ${number})` : ''}`;
  if (aspect === 'formatting') return 'the markup is written differently, as in its spacing or its quotes';
  if (aspect === 'order') return `the content of ${place} is in another order${more}`;
  if (aspect === 'element') return `${place} ${predicateOf(change)}${more}`;
  const part = aspect[0] === '@' ? `attribute ${aspect.slice(1)}` : aspect;
  return `the ${part} of ${place} ${kind === 'value' ? 'has changed' : predicateOf(change)}${more}`;
}
