import { z } from 'zod';
import { SlipwayError } from '../../common/errors.js';
import { oneLine } from '../../common/format.js';

type Issue = z.core.$ZodIssue;
type JsonSchema = z.core.JSONSchema.BaseSchema;

export type Path = PropertyKey[];

interface Fault {
  path: Path;
  message: string;
}

const SHOWN_FAULTS = 10;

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

/** Where a key would be valid: one level in, or in a section of the same name at the top. */
function homeOf(key: string, path: Path, validKeys: (path: Path) => string[]): string | undefined {
  const inner = validKeys(path).filter((section) => validKeys([...path, section]).includes(key));
  if (inner.length > 0) return `under ${inner.join(' or ')}`;
  const section = path.at(-1);
  return typeof section === 'string' && validKeys([section]).includes(key)
    ? `under the top-level ${section}`
    : undefined;
}

function unknownKey(key: string, valid: string[], home: string | undefined): string {
  const distance = (other: string): number => editDistance(key.slice(0, 40).toLowerCase(), other.toLowerCase());
  const [nearest = ''] = valid.toSorted((a, b) => distance(a) - distance(b));
  if (home && distance(nearest) > 1) return `is an unknown key here; it belongs ${home}`;
  return distance(nearest) <= Math.max(2, nearest.length / 3)
    ? `is an unknown key; did you mean "${nearest}"?`
    : `is an unknown key; the nearest is "${nearest}" (valid here: ${valid.join(', ')})`;
}

const isWrongKind = (issue: Issue): boolean =>
  issue.path.length === 0 && (issue.code === 'invalid_type' || issue.code === 'invalid_value');

/** Between two mappings, the one that was meant knows more of the keys. */
const strangersIn = (issues: Issue[]): number =>
  issues.flatMap((issue) => (issue.code === 'unrecognized_keys' && issue.path.length === 0 ? issue.keys : [])).length;

function faultsOf(issue: Issue, parent: Path, validKeys: (path: Path) => string[]): Fault[] {
  const path = [...parent, ...issue.path];
  if (issue.code === 'unrecognized_keys') {
    const valid = validKeys(path);
    return issue.keys
      .slice(0, SHOWN_FAULTS + 1)
      .map((key) => ({ path: [...path, key], message: unknownKey(key, valid, homeOf(key, path, validKeys)) }));
  }
  // Of a union's options, the one that the user meant is the one of the right kind.
  const options = issue.code === 'invalid_union' ? issue.errors.filter((issues) => !issues.some(isWrongKind)) : [];
  const meant = options.toSorted((a, b) => strangersIn(a) - strangersIn(b))[0];
  return meant ? meant.flatMap((inner) => faultsOf(inner, path, validKeys)) : [{ path, message: issue.message }];
}

const formatPath = (path: Path): string =>
  path.map((key, i) => (typeof key === 'number' ? `[${key}]` : `${i ? '.' : ''}${oneLine(String(key), 60)}`)).join('');

/** Parses outside data, or throws an error with a line for each fault. `locate` says where a path was written. */
export function parseWith<Schema extends z.ZodType>(
  schema: Schema,
  data: unknown,
  locate: (path: Path) => string = () => '',
): z.output<Schema> {
  const result = schema.safeParse(data);
  if (result.success) return result.data;
  let outline: JsonSchema | undefined;
  const validKeys = (path: Path): string[] => {
    outline ??= jsonSchemaOf(schema);
    return keysAt(outline, path);
  };
  const faults = result.error.issues.slice(0, 100).flatMap((issue) => faultsOf(issue, [], validKeys));
  // In the order of the file.
  const lines = faults
    .toSorted((a, b) => locate(a.path).localeCompare(locate(b.path), 'en', { numeric: true }))
    .slice(0, SHOWN_FAULTS)
    .map(({ path, message }) => `${locate(path)}${formatPath(path) || 'the top level'} ${oneLine(message)}`);
  if (faults.length > SHOWN_FAULTS) lines.push('and more');
  throw new SlipwayError('bad-input', lines.join('\n'));
}
