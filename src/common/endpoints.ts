// The names of endpoints, such as `GET /items/{n}`, and the patterns by which a spec refers to them.

/**
 * The name for requests that a metrics source could not attribute to an endpoint, or that exceeded its limit on
 * endpoints.
 */
export const OTHER_ENDPOINTS = '(other)';

/** The most endpoints that a source reports for one side, and that the gate keeps evidence on. */
export const MAX_ENDPOINTS = 200;

/** The most instances that a source reports for one side. */
export const MAX_INSTANCES = 64;

/** The header that marks a request of Slipway's own probes and checks. */
export const PROBE_HEADER = 'x-slipway-probe';

const PROBE_SUFFIX = ' (probe)';

/** The name under which Slipway's own requests to an endpoint are counted, apart from those of users. */
export const probeEndpoint = (endpoint: string): string => endpoint + PROBE_SUFFIX;

export const isProbeEndpoint = (endpoint: string): boolean => endpoint.endsWith(PROBE_SUFFIX);

/** Splits a name or a pattern into its method and its path segments. The method is `*` where none is given. */
export function parseEndpoint(text: string): { method: string; segments: string[] } {
  const [, method = '*', path = ''] = /^(?:(\S+) +)?(.*)$/s.exec(text) ?? [];
  return { method, segments: path.split('/').filter(Boolean) };
}

/** Frameworks spell a path parameter as `{id}`, `:id` or `<id>`. */
export const isParameter = (segment: string): boolean => /^(\{.*\}|:.+|<.*>)$/.test(segment);

/** Returns the `.json` of a segment such as `{id}.json`, or undefined if it is not a parameter with a suffix. */
export const parameterSuffix = (segment: string): string | undefined => /^\{[^{}]*\}([^{}]+)$/.exec(segment)?.[1];

/** Whether a segment of a path, or of an endpoint's name, fits a segment of a pattern. */
export function segmentFits(wanted: string, given: string): boolean {
  if (wanted === given || isParameter(wanted)) return true;
  const suffix = parameterSuffix(wanted);
  return suffix !== undefined && given.length > suffix.length && given.endsWith(suffix);
}

/**
 * Whether an endpoint, or a request's method and path, fits a pattern. In a pattern, a parameter such as `{id}` stands
 * for any one segment, a final `*` for any number of them, and a missing method for every method.
 */
export function matchesEndpoint(pattern: string, endpoint: string): boolean {
  const name = isProbeEndpoint(endpoint) ? endpoint.slice(0, -PROBE_SUFFIX.length) : endpoint;
  if (!name.includes('/')) return false;
  const wanted = parseEndpoint(pattern);
  const given = parseEndpoint(name);
  if (wanted.method !== '*' && given.method !== '*' && wanted.method !== given.method) return false;

  const isPrefix = wanted.segments.at(-1) === '*';
  const fixed = isPrefix ? wanted.segments.slice(0, -1) : wanted.segments;
  if (isPrefix ? given.segments.length < fixed.length : given.segments.length !== fixed.length) return false;
  return fixed.every((segment, i) => segmentFits(segment, given.segments[i] as string));
}

/** What a spec says of its endpoints. */
export interface EndpointSettings {
  /** The candidate must have served each of these before it is promoted. */
  critical?: string[];
  /** The gate ignores requests to these endpoints, good and bad alike. */
  exclude?: string[];
}

/**
 * Lists every pattern in the settings. A metrics source counts each separately, however many other endpoints there are.
 */
export const patternsOf = ({ critical = [], exclude = [] }: EndpointSettings = {}): string[] => [
  ...critical,
  ...exclude,
];

/** Matches a valid pattern: an optional method in capitals, and then a path with no query. */
export const ENDPOINT_PATTERN = /^(?:(?:[A-Z][A-Z-]{0,19}|\*) )?\/[^\s?#]{0,199}$/;
