// How the values of a route label map to the names of endpoints, and a spec's patterns to those values.
import { isParameter, OTHER_ENDPOINTS, probeEndpoint } from '../../../src/common/endpoints.js';
import { escapeRegExp } from '../../../src/common/template.js';
import { isPrintable, type Labels } from './parts.js';
import { type Matcher, quoted } from './queries.js';
import type { Breakdown } from './terms.js';

/** What frameworks give as the route of a request that matched none. */
const UNMATCHED = /^(unknown|unmatched|not_found|redirection|\/?\*+)$/i;
/** Micrometer's name for `/`. */
const ROOT = 'root';
const PROBE = escapeRegExp(probeEndpoint(''));

/** The label in which `tagged` puts the place of a pattern in its list. */
export const TAG = 'slipway_pattern';
const JOINED = 'slipway_endpoint';

/** The endpoint that a series counts, if it has one. */
export function endpointOf({ label, methodLabel }: Breakdown, labels: Labels): string | undefined {
  const route = labels[label] ?? '';
  if (!isPrintable(route) || UNMATCHED.test(route) || route === OTHER_ENDPOINTS) return undefined;
  if (/^([A-Z][A-Z-]*|\*) \//.test(route) || route === probeEndpoint(OTHER_ENDPOINTS)) return route;
  // Django and ASP.NET leave out the first slash.
  const path = route === ROOT ? '/' : route.replace(/^\/?/, '/');
  const method = (methodLabel && labels[methodLabel]) || '';
  return /^[\w-]{1,20}$/.test(method) ? `${method.toUpperCase()} ${path}` : path;
}

/** Regular expressions for the methods and the routes that `matchesEndpoint` takes a pattern to fit. */
function expressionsOf(pattern: string): { method: string; route: string } {
  const [path = '', verb = '*'] = pattern.split(' ').reverse();
  const segments = path.split('/').filter(Boolean);
  const isPrefix = segments.at(-1) === '*';
  const fixed = (isPrefix ? segments.slice(0, -1) : segments).map((one) =>
    isParameter(one) ? '[^/ ]+' : escapeRegExp(one),
  );
  const method = verb === '*' ? '[^ /]*' : `(?i:${escapeRegExp(verb)}|\\*)?`;
  const paths =
    fixed.length > 0 ? `/*${fixed.join('/+')}${isPrefix ? '(/.*)?' : '/*'}` : isPrefix ? '[^ ]+' : `(/+|${ROOT})`;
  return { method, route: `(${method} )?${paths}(${PROBE})?` };
}

export const probes = ({ label }: Breakdown): Matcher => [label, '=~', `.*${PROBE}`];

/** Selects users' requests to the endpoints that fit a pattern. */
export function fitting({ label, methodLabel }: Breakdown, pattern: string): Matcher[] {
  const { method, route } = expressionsOf(pattern);
  const byMethod: Matcher[] = methodLabel ? [[methodLabel, '=~', method]] : [];
  return [[label, '=~', route], [label, '!~', `.*${PROBE}`], ...byMethod];
}

/** Selects the routes that fit any of the patterns, perhaps with further methods. */
export const anyOf = ({ label }: Breakdown, patterns: string[]): Matcher => [
  label,
  '=~',
  patterns.map((pattern) => expressionsOf(pattern).route).join('|'),
];

/** Gives each series of a vector that fits a pattern the label TAG. No selector can say "neither this pair nor that". */
export function tagged({ label, methodLabel }: Breakdown, vector: string, patterns: string[]): string {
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
