// Turns zod's issues into messages that name the file, the line and the key, and suggest what was meant.
import { z } from 'zod';
import { SlipwayError } from '../../common/errors.js';
import { oneLine } from '../../common/format.js';

type Issue = z.core.$ZodIssue;
type JsonSchema = z.core.JSONSchema.BaseSchema;

export type Path = PropertyKey[];

interface Problem {
  path: Path;
  message: string;
  isUnknownKey?: boolean;
}

const MAX_SHOWN = 10;

export const jsonSchemaOf = (schema: z.ZodType): JsonSchema => z.toJSONSchema(schema, { io: 'input' });

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 1; i <= a.length; i++) {
    const next = [i];
    for (let j = 1; j <= b.length; j++) {
      const swap = (row[j - 1] ?? 0) + (a[i - 1] === b[j - 1] ? 0 : 1);
      next.push(Math.min(swap, (row[j] ?? 0) + 1, (next[j - 1] ?? 0) + 1));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}

function keysAt(schema: JsonSchema | undefined, path: Path): string[] {
  if (typeof schema !== 'object') return [];
  if (schema.anyOf) return schema.anyOf.flatMap((option) => keysAt(option, path));
  const [head, ...rest] = path;
  if (head === undefined) return Object.keys(schema.properties ?? {}).filter((key) => key !== '$schema');
  const child =
    typeof head === 'number' ? schema.items : (schema.properties?.[String(head)] ?? schema.additionalProperties);
  return keysAt(child as JsonSchema, rest);
}

/** Says where a misplaced key would be valid: one level in, or in the top-level section of the same name. */
function whereKeyBelongs(key: string, path: Path, validKeys: (path: Path) => string[]): string | undefined {
  const inner = validKeys(path).filter((section) => validKeys([...path, section]).includes(key));
  if (inner.length > 0) return `under ${inner.join(' or ')}`;
  const section = path.at(-1);
  return typeof section === 'string' && validKeys([section]).includes(key)
    ? `under the top-level ${section}`
    : undefined;
}

function unknownKeyMessage(key: string, valid: string[], home: string | undefined): string {
  const distance = (other: string): number => editDistance(key.slice(0, 40).toLowerCase(), other.toLowerCase());
  const [nearest = ''] = valid.toSorted((a, b) => distance(a) - distance(b));
  if (home && distance(nearest) > 1) return `is an unknown key here; it belongs ${home}`;
  return distance(nearest) <= Math.max(2, nearest.length / 3)
    ? `is an unknown key; did you mean "${nearest}"?`
    : `is an unknown key; the nearest is "${nearest}" (valid here: ${valid.join(', ')})`;
}

const isWrongType = (issue: Issue): boolean =>
  issue.path.length === 0 && (issue.code === 'invalid_type' || issue.code === 'invalid_value');

const countUnknownKeys = (issues: Issue[]): number =>
  issues.flatMap((issue) => (issue.code === 'unrecognized_keys' && issue.path.length === 0 ? issue.keys : [])).length;

function problemsOf(issue: Issue, parent: Path, validKeys: (path: Path) => string[]): Problem[] {
  const path = [...parent, ...issue.path];
  if (issue.code === 'unrecognized_keys') {
    const valid = validKeys(path);
    return issue.keys.slice(0, MAX_SHOWN + 1).map((key) => ({
      path: [...path, key],
      message: unknownKeyMessage(key, valid, whereKeyBelongs(key, path, validKeys)),
      isUnknownKey: true,
    }));
  }
  // Of a union's options, the user meant the one of the right type. Of two mappings, it is the one with fewer unknown keys.
  const options = issue.code === 'invalid_union' ? issue.errors.filter((issues) => !issues.some(isWrongType)) : [];
  const meant = options.toSorted((a, b) => countUnknownKeys(a) - countUnknownKeys(b))[0];
  return meant ? meant.flatMap((inner) => problemsOf(inner, path, validKeys)) : [{ path, message: issue.message }];
}

const formatPath = (path: Path): string =>
  path.map((key, i) => (typeof key === 'number' ? `[${key}]` : `${i ? '.' : ''}${oneLine(String(key), 60)}`)).join('');

/**
 * Parses outside data, or throws an error with a line for each problem. `locate` says where a path was written, and
 * `hintFor` may give a last line for an unknown key in the section at a path.
 */
export function parseWith<Schema extends z.ZodType>(
  schema: Schema,
  data: unknown,
  locate: (path: Path) => string = () => '',
  hintFor: (section: Path) => string | undefined = () => undefined,
): z.output<Schema> {
  const result = schema.safeParse(data);
  if (result.success) return result.data;
  let outline: JsonSchema | undefined;
  const validKeys = (path: Path): string[] => {
    outline ??= jsonSchemaOf(schema);
    return keysAt(outline, path);
  };
  const problems = result.error.issues.slice(0, 100).flatMap((issue) => problemsOf(issue, [], validKeys));
  // The problems are listed in the order of the file's lines.
  const lines = problems
    .toSorted((a, b) => locate(a.path).localeCompare(locate(b.path), 'en', { numeric: true }))
    .slice(0, MAX_SHOWN)
    .map(({ path, message }) => `${locate(path)}${formatPath(path) || 'the top level'} ${oneLine(message)}`);
  if (problems.length > MAX_SHOWN) lines.push('and more');
  const hint = problems.map(({ path, isUnknownKey }) => isUnknownKey && hintFor(path.slice(0, -1))).find(Boolean);
  if (hint) lines.push(hint);
  throw new SlipwayError('bad-input', lines.join('\n'));
}
