// Tells the paths at which a route serves GraphQL.
import { splitPath, templateOf } from '../../analysis/endpoints/segments.js';
import { matchesEndpoint } from '../../common/endpoints.js';

const USUAL_PATH = /\/graphql\/?$/i;
const USUAL_ENDING = '/graphql';

/** Checks one letter first, so that other requests pay almost nothing. */
function isUsualPath(path: string): boolean {
  const end = path.endsWith('/') ? path.length - 1 : path.length;
  return path[end - USUAL_ENDING.length] === '/' && USUAL_PATH.test(path);
}

/**
 * Returns the path that the endpoints of a GraphQL service begin with, or undefined if `path` is no such service. It is
 * the entry of `listed` that matches, or else the path itself with its ids replaced. `upstreamPath` is set if the route rewrites paths.
 */
export function servicePathOf(path: string, listed: readonly string[], upstreamPath?: string): string | undefined {
  for (const pattern of listed) if (matchesEndpoint(pattern, path)) return pattern.replace(/\/$/, '');
  if (!isUsualPath(path) && !(upstreamPath && isUsualPath(upstreamPath))) return undefined;
  return path === USUAL_ENDING
    ? USUAL_ENDING
    : splitPath(path)
        .map((segment) => `/${templateOf(segment)}`)
        .join('');
}
