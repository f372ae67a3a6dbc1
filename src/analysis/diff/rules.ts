import { SlipwayError } from '../../common/errors.js';
import { parseSelector, type Segment, type Selector, selects } from '../../common/selector.js';
import { JsonNumber, type Tolerance } from './numbers.js';
import type { ArrayRule, Rules } from './types.js';

const DEFAULT_HEADERS = ['content-type', 'location'];
const DEFAULT_MAX_BYTES = 8 * 2 ** 20;
const BODY_MODES = ['auto', 'json', 'bytes', 'none'];
const KEYS = ['ignore', 'headers', 'body', 'arrays', 'tolerance', 'maxBytes'];

/** Rules in the form in which they are applied. */
export interface Rulebook {
  headers: string[];
  body: NonNullable<Rules['body']>;
  maxBytes: number;
  /** Whether the slightest sign of a difference counts. */
  keen: boolean;
  /** What is ignored outside JSON. */
  ignoredParts: string[];
  ignores(path: Segment[]): boolean;
  arrayAt(path: Segment[]): ArrayRule | undefined;
  toleranceAt(path: Segment[]): Tolerance | undefined;
}

function refuse(what: string, wanted: string, value: unknown): never {
  throw new SlipwayError('bad-input', `${what} must be ${wanted}, not ${JSON.stringify(value)}`);
}

function selectorOf(text: string): Selector {
  const selector = typeof text === 'string' ? parseSelector(text) : undefined;
  return selector ?? refuse('a field', 'a name, or a path such as $.items[*].id', text);
}

const listOf = (what: string, value: string[]): string[] =>
  Array.isArray(value) && value.every((item) => typeof item === 'string')
    ? value
    : refuse(what, 'a list of names', value);

/** The first rule that names a place is the one that holds. */
function lookUp<In, Out>(
  what: string,
  rules: Record<string, In>,
  parse: (rule: In) => Out,
): (path: Segment[]) => Out | undefined {
  if (typeof rules !== 'object' || !rules || Array.isArray(rules)) refuse(what, 'a mapping from fields', rules);
  const entries = Object.entries(rules).map(([field, rule]) => ({ selector: selectorOf(field), rule: parse(rule) }));
  return (path) => entries.find(({ selector }) => selects(selector, path))?.rule;
}

function arrayRule(rule: ArrayRule): ArrayRule {
  const valid = rule === 'ordered' || rule === 'unordered' || typeof rule?.key === 'string';
  return valid ? rule : refuse('an array rule', 'ordered, unordered or { key }', rule);
}

function toleranceOf(rule: number | string, scale: number): Tolerance {
  const amount = typeof rule === 'string' ? Number(/^([\d.]+)\s*%?$/.exec(rule)?.[1]) : rule;
  if (!(Number.isFinite(amount) && amount >= 0))
    refuse('a tolerance', 'a number such as 0.01, or a share such as 1%', rule);
  return { amount: new JsonNumber(String(amount * scale)), relative: String(rule).endsWith('%') };
}

/** `keen` is for stable's two replies: if two values are beyond a tolerance, a third is beyond half of it from one of them. */
export function compileRules(rules: Rules = {}, keen = false): Rulebook {
  const unknown = Object.keys(rules).find((key) => !KEYS.includes(key));
  if (unknown) refuse('a rule', `one of ${KEYS.join(', ')}`, unknown);
  const { ignore = [], headers = DEFAULT_HEADERS, body = 'auto', maxBytes = DEFAULT_MAX_BYTES } = rules;
  if (!BODY_MODES.includes(body)) refuse('body', `one of ${BODY_MODES.join(', ')}`, body);
  if (!(Number.isInteger(maxBytes) && maxBytes > 0 && maxBytes <= 2 ** 28))
    refuse('maxBytes', 'from 1 to 268435456', maxBytes);
  const ignored = listOf('ignore', ignore).map(selectorOf);
  return {
    headers: listOf('headers', headers).map((name) => name.toLowerCase()),
    body,
    maxBytes,
    keen,
    ignoredParts: ignore.filter((name) => /^(header|body) /.test(name)),
    ignores: (path) => ignored.some((selector) => selects(selector, path)),
    arrayAt: lookUp('arrays', rules.arrays ?? {}, arrayRule),
    toleranceAt: lookUp('tolerance', rules.tolerance ?? {}, (rule) => toleranceOf(rule, keen ? 0.5 : 1)),
  };
}
