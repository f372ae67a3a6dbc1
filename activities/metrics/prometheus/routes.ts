// Maps the values of a route label to the names of endpoints, and a spec's patterns of endpoints to PromQL matchers.
import { isParameter, OTHER_ENDPOINTS, parameterSuffix, probeEndpoint } from '../../../src/common/endpoints.js';
import { escapeRegExp } from '../../../src/common/template.js';
import { isPrintable, type Labels } from './parts.js';
import type { Breakdown } from './preset-types.js';
import { type Matcher, quoted } from './queries.js';

/** What frameworks give as the route of a request that matched none. */
const UNMATCHED = /^(unknown|unmatched|not_found|redirection|\/?\*+)$/i;
/** Micrometer's name for `/`. */
const ROOT = 'root';
const PROBE = escapeRegExp(probeEndpoint(''));

/** The label in which `tagMatches` puts the index of the pattern that a series matches. */
export const TAG = 'slipway_pattern';
const JOINED = 'slipway_endpoint';

/** Returns the name of the endpoint that a series counts, or undefined if it has none. */
export function endpointOf({ label, methodLabel }: Breakdown, labels: Labels): string | undefined {
  const route = labels[label] ?? '';
  if (!isPrintable(route) || UNMATCHED.test(route) || route === OTHER_ENDPOINTS) return undefined;
  if (/^([A-Z][A-Z-]*|\*) \//.test(route) || route === probeEndpoint(OTHER_ENDPOINTS)) return route;
  // Django and ASP.NET leave out the first slash.
  const path = route === ROOT ? '/' : route.replace(/^\/?/, '/');
  const method = (methodLabel && labels[methodLabel]) || '';
  return /^[\w-]{1,20}$/.test(method) ? `${method.toUpperCase()} ${path}` : path;
}

/** Returns regular expressions for the methods and the routes of the endpoints that `matchesEndpoint` accepts. */
function expressionsOf(pattern: string): { method: string; route: string } {
  const [path = '', verb = '*'] = pattern.split(' ').reverse();
  const segments = path.split('/').filter(Boolean);
  const isPrefix = segments.at(-1) === '*';
  const fixed = (isPrefix ? segments.slice(0, -1) : segments).map((one) => {
    const suffix = isParameter(one) ? '' : parameterSuffix(one);
    return suffix === undefined ? escapeRegExp(one) : `[^/ ]+${escapeRegExp(suffix)}`;
  });
  const method = verb === '*' ? '[^ /]*' : `(?i:${escapeRegExp(verb)}|\\*)?`;
  let paths = isPrefix ? '[^ ]+' : `(/+|${ROOT})`;
  if (fixed.length > 0) paths = `/*${fixed.join('/+')}${isPrefix ? '(/.*)?' : '/*'}`;
  return { method, route: `(${method} )?${paths}(${PROBE})?` };
}

/** Selects Slipway's own requests. */
export const matchProbes = ({ label }: Breakdown): Matcher => [label, '=~', `.*${PROBE}`];

/** Selects users' requests to the endpoints that fit a pattern. */
export function matchPattern({ label, methodLabel }: Breakdown, pattern: string): Matcher[] {
  const { method, route } = expressionsOf(pattern);
  const byMethod: Matcher[] = methodLabel ? [[methodLabel, '=~', method]] : [];
  return [[label, '=~', route], [label, '!~', `.*${PROBE}`], ...byMethod];
}

/** Selects the routes that fit any of the patterns, perhaps with further methods. */
export const matchAnyPattern = ({ label }: Breakdown, patterns: string[]): Matcher => [
  label,
  '=~',
  patterns.map((pattern) => expressionsOf(pattern).route).join('|'),
];

/**
 * Gives the label TAG to each series that matches a pattern. No selector can leave out pairs of a method and a route.
 */
export function tagMatches({ label, methodLabel }: Breakdown, vector: string, patterns: string[]): string {
  // With no label for the method, one that no series has stands in for it.
  const joined = `label_join(${vector}, "${JOINED}", " ", "${methodLabel ?? TAG}", "${label}")`;
  return patterns.reduceRight((inner, pattern, i) => {
    const { method, route } = expressionsOf(pattern);
    return `label_replace(${inner}, "${TAG}", "${i}", "${JOINED}", ${quoted(`${method} ${route}`)})`;
  }, joined);
}

/** `vector(1)` has no labels, so it pairs with just the series that have no tag. */
export const withoutTagged = (vector: string): string => `${vector} and on (${TAG}) vector(1)`;
export const onlyTagged = (vector: string): string => `${vector} unless on (${TAG}) vector(1)`;
