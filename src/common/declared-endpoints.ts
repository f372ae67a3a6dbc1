// The names that a request gets from the patterns of a spec and from the templates of a route.
import { isParameter, isProbeEndpoint, OTHER_ENDPOINTS, parseEndpoint, probeEndpoint } from './endpoints.js';

/** Stands for the method in a name under which requests of several methods are counted. */
export const ANY_METHOD = 'ANY';

/** What one or several declarations say of a request's name. */
export interface Declaration {
  /** The leading segments of the name. */
  segments: string[];
  /** Whether any number of segments may follow them. */
  isPrefix: boolean;
  /** Whether those that follow are to be named. A pattern only selects endpoints, where a template names one. */
  namesRest: boolean;
  hasMethod: boolean;
  /** Whether a pattern of the spec is among the declarations. */
  isPattern: boolean;
}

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

function fits(rule: Rule, method: string, segments: string[]): boolean {
  const { literals } = rule;
  if (rule.isPrefix ? segments.length < literals.length : segments.length !== literals.length) return false;
  if (rule.hasMethod && rule.method !== method) return false;
  return literals.every((literal, i) => literal === undefined || literal === segments[i]);
}

/** A literal segment wins over a parameter, so that the name fits both declarations. */
function combine(a: Declaration, b: Declaration): Declaration {
  const [longer, shorter] = b.segments.length > a.segments.length ? [b, a] : [a, b];
  return {
    segments: longer.segments.map((segment, i) => {
      const other = shorter.segments[i];
      return other === undefined || isParameter(other) ? segment : other;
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

  find(method: string, segments: string[]): Declaration | undefined {
    let found: Declaration | undefined;
    for (const rule of this.#rules) if (fits(rule, method, segments)) found = found ? combine(found, rule) : rule;
    return found;
  }

  /** Where an endpoint's requests go when it has no room. That name fits the same patterns as its own. */
  overflowOf(name: string): string {
    const isProbe = isProbeEndpoint(name);
    const { method, segments } = parseEndpoint(isProbe ? name.slice(0, name.lastIndexOf(' ')) : name);
    const found = name.includes('/') ? this.find(method, segments) : undefined;
    const overflow = found?.isPattern ? declaredName(found.hasMethod ? method : ANY_METHOD, found) : OTHER_ENDPOINTS;
    return isProbe ? probeEndpoint(overflow) : overflow;
  }
}
