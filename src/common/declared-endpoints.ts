// Names a request's endpoint by what the user has declared: the patterns in a spec, and the templates of a route.
import {
  isParameter,
  isProbeEndpoint,
  OTHER_ENDPOINTS,
  parameterSuffix,
  parseEndpoint,
  probeEndpoint,
  segmentFits,
} from './endpoints.js';

/** Stands for the method in a name under which requests of several methods are counted. */
export const ANY_METHOD = 'ANY';

/** The shape of an endpoint's name, combined from every pattern and template that matches the request. */
export interface Declaration {
  /** The leading segments of the name. */
  segments: string[];
  /** Whether any number of segments may follow them. */
  isPrefix: boolean;
  /**
   * Whether the following segments still go into the name. A pattern only selects endpoints, while a template names
   * one.
   */
  namesRest: boolean;
  hasMethod: boolean;
  /** Whether a pattern of the spec is among the declarations. */
  isPattern: boolean;
}

/** One parsed pattern or template. `literals` has each segment's text, and undefined in place of a parameter. */
type Rule = Declaration & { method: string; literals: (string | undefined)[] };

function ruleOf(text: string, isPattern: boolean): Rule {
  const { method, segments: all } = parseEndpoint(text);
  const isPrefix = all.at(-1) === '*';
  const segments = isPrefix ? all.slice(0, -1) : all;
  const literals = segments.map((segment) => (isParameter(segment) ? undefined : segment));
  return {
    method,
    segments,
    literals,
    isPrefix,
    namesRest: isPrefix && isPattern,
    hasMethod: method !== '*',
    isPattern,
  };
}

function matches(rule: Rule, method: string, segments: string[]): boolean {
  const { literals } = rule;
  if (rule.isPrefix ? segments.length < literals.length : segments.length !== literals.length) return false;
  if (rule.hasMethod && rule.method !== method) return false;
  return literals.every(
    (literal, i) =>
      literal === undefined ||
      literal === segments[i] ||
      (literal[0] === '{' && segmentFits(literal, segments[i] ?? '')),
  );
}

/** Merges two declarations of one request. A literal segment wins over a parameter, so that the name matches both. */
function combine(a: Declaration, b: Declaration): Declaration {
  const longer = b.segments.length > a.segments.length ? b : a;
  const shorter = longer === a ? b : a;
  return {
    segments: longer.segments.map((segment, i) => {
      const other = shorter.segments[i];
      if (other === undefined || isParameter(other)) return segment;
      return parameterSuffix(other) && !isParameter(segment) ? segment : other;
    }),
    isPrefix: a.isPrefix && b.isPrefix,
    namesRest: a.namesRest && b.namesRest,
    hasMethod: a.hasMethod || b.hasMethod,
    isPattern: a.isPattern || b.isPattern,
  };
}

export const declaredName = (method: string, { segments, isPrefix }: Declaration): string =>
  `${method} /${(isPrefix ? [...segments, '*'] : segments).join('/')}`;

export class DeclaredEndpoints {
  readonly #rules: Rule[];

  constructor(patterns: readonly string[], templates: readonly string[] = []) {
    this.#rules = [...patterns.map((text) => ruleOf(text, true)), ...templates.map((text) => ruleOf(text, false))];
  }

  /** Returns the combination of all declarations that match a request, or undefined if none does. */
  find(method: string, segments: string[]): Declaration | undefined {
    let found: Declaration | undefined;
    for (const rule of this.#rules) if (matches(rule, method, segments)) found = found ? combine(found, rule) : rule;
    return found;
  }

  /**
   * Returns the name under which an endpoint's requests are counted once there are too many endpoints. That name
   * matches the same patterns of the spec as the endpoint's own.
   */
  overflowOf(name: string): string {
    const isProbe = isProbeEndpoint(name);
    const { method, segments } = parseEndpoint(isProbe ? name.slice(0, name.lastIndexOf(' ')) : name);
    const found = name.includes('/') ? this.find(method, segments) : undefined;
    const overflow = found?.isPattern ? declaredName(found.hasMethod ? method : ANY_METHOD, found) : OTHER_ENDPOINTS;
    return isProbe ? probeEndpoint(overflow) : overflow;
  }
}
