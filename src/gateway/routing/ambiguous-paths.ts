// The gateway matches a path by its bytes, but servers decode it, resolve "..", and may ignore its case. These checks
// keep that difference from taking a request out of a rewritten prefix, or past a route's auth service.
import type { RouteConfig } from '../../spec/gateway/config.js';
import { compileMatch, type Matchable } from './match.js';

/** A path with none of these reads the same everywhere. */
const MAY_READ_OTHERWISE = /[%\\;#A-Z]|\/[./]|.\/$/;

const decodeAscii = (text: string): string =>
  text.replace(/%([0-7][\da-f])/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));

/** Returns the segments that the most lenient server sees. It decodes twice, as a proxy and a server together do. */
function lenientSegments(path: string): string[] {
  return decodeAscii(decodeAscii(path))
    .toLowerCase()
    .split(/[/\\]/)
    .map((segment) => segment.replace(/[;#].*/s, ''))
    .filter(Boolean);
}

const isDotSegment = (segment: string): boolean => segment === '.' || segment === '..';

export const hasDotSegment = (path: string): boolean =>
  MAY_READ_OTHERWISE.test(path) && lenientSegments(path).some(isDotSegment);

const pathOf = (segments: string[]): string => `/${segments.join('/')}`;
const lenientPath = (path: string): string => pathOf(lenientSegments(path));

/** Says whether a request that `route` took must be refused. */
export type PathCheck = (request: Matchable, path: string, route: RouteConfig) => boolean;

/**
 * Returns a check for paths that an upstream could read as those of another route, which has an auth service. Returns
 * undefined if no route has one. `routes` are in the order in which they are tried.
 */
export function compileAuthBypassCheck(routes: RouteConfig[]): PathCheck | undefined {
  if (!routes.some(({ auth }) => auth)) return undefined;
  const lenient = routes.map(({ name, auth, match }) => ({
    name,
    auth,
    matches: compileMatch({
      ...match,
      path: match.path && lenientPath(match.path),
      pathPrefix: match.pathPrefix && lenientPath(match.pathPrefix),
    }),
  }));
  const hasOddMatch = routes.some(({ match }) => MAY_READ_OTHERWISE.test(match.path ?? match.pathPrefix ?? ''));
  return (request, path, route) => {
    if (!hasOddMatch && !MAY_READ_OTHERWISE.test(path)) return false;
    // Servers differ too much in how they resolve ".." to tell where it leads.
    if (hasDotSegment(path)) return true;
    // A server may take "#" for the end of the path, and "//" for the start of a host's name.
    const readings = new Set([path, path.replace(/#.*/s, ''), path.replace(/^[/\\]{2,}[^/\\]*/, '')].map(lenientPath));
    return [...readings].some((reading) => {
      const taker = lenient.find(({ matches }) => matches(request, reading));
      return taker?.auth !== undefined && taker.name !== route.name;
    });
  };
}
