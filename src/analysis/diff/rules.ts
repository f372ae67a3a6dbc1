// Checks the user's rules of comparison, and compiles them into look-ups by path.
import { SlipwayError } from '../../common/errors.js';
import { parseSelector, type Segment, type Selector, selects } from '../../common/selector.js';
import { JsonNumber, type NumberTolerance } from './numbers.js';
import type { ArrayRule, Rules } from './types.js';

const DEFAULT_HEADERS = ['content-type', 'location'];
const DEFAULT_MAX_BYTES = 8 * 2 ** 20;
const BODY_MODES = ['auto', 'json', 'bytes', 'none'];
const KEYS = ['ignore', 'headers', 'body', 'arrays', 'tolerance', 'maxBytes'];

/** Rules in the form in which they are applied. */
export interface CompiledRules {
  headers: string[];
  body: NonNullable<Rules['body']>;
  maxBytes: number;
  /**
   * Whether two replies of stable are compared to learn its noise, so that the slightest sign of a difference counts.
   */
  learnsNoise: boolean;
  /** The ignored headers and chunks of text, as a report names them. */
  ignoredParts: string[];
  ignores(path: Segment[]): boolean;
  arrayAt(path: Segment[]): ArrayRule | undefined;
  toleranceAt(path: Segment[]): NumberTolerance | undefined;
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

/** Returns a function that finds the rule for a path. The first rule whose field matches is the one that holds. */
function compileFieldRules<In, Out>(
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

function toleranceOf(rule: number | string, scale: number): NumberTolerance {
  const amount = typeof rule === 'string' ? Number(/^([\d.]+)\s*%?$/.exec(rule)?.[1]) : rule;
  if (!(Number.isFinite(amount) && amount >= 0)) {
    refuse('a tolerance', 'a number such as 0.01, or a share such as 1%', rule);
  }
  return { amount: new JsonNumber(String(amount * scale)), relative: String(rule).endsWith('%') };
}

/**
 * Compiles rules, and throws if they are invalid. With `learnsNoise` the tolerances are halved, so that a field which
 * varies near its limit counts as noise: if two values are beyond a tolerance, any third is beyond half of it from one.
 */
export function compileRules(rules: Rules = {}, learnsNoise = false): CompiledRules {
  const unknown = Object.keys(rules).find((key) => !KEYS.includes(key));
  if (unknown) refuse('a rule', `one of ${KEYS.join(', ')}`, unknown);
  const { ignore = [], headers = DEFAULT_HEADERS, body = 'auto', maxBytes = DEFAULT_MAX_BYTES } = rules;
  if (!BODY_MODES.includes(body)) refuse('body', `one of ${BODY_MODES.join(', ')}`, body);
  if (!(Number.isInteger(maxBytes) && maxBytes > 0 && maxBytes <= 2 ** 28)) {
    refuse('maxBytes', 'from 1 to 268435456', maxBytes);
  }
  const ignored = listOf('ignore', ignore).map(selectorOf);
  return {
    headers: listOf('headers', headers).map((name) => name.toLowerCase()),
    body,
    maxBytes,
    learnsNoise,
    ignoredParts: ignore.filter((name) => /^(header|body) /.test(name)),
    ignores: (path) => ignored.some((selector) => selects(selector, path)),
    arrayAt: compileFieldRules('arrays', rules.arrays ?? {}, arrayRule),
    toleranceAt: compileFieldRules('tolerance', rules.tolerance ?? {}, (rule) =>
      toleranceOf(rule, learnsNoise ? 0.5 : 1),
    ),
  };
}
