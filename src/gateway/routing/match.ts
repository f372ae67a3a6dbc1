import type { RouteConfig } from '../../spec/gateway/config.js';
import type { RequestHead } from '../downstream/client-stream.js';

export type Matchable = Pick<RequestHead, 'method' | 'headers'>;
export type RequestMatcher = (request: Matchable, path: string) => boolean;

const hostOf = ({ headers }: Matchable): string => (headers.host ?? '').replace(/\.?(:\d*)?$/, '').toLowerCase();

/** Compiles a route's `match` conditions into one test. The test takes a path without its query. */
export function compileMatch({ host, path, pathPrefix, methods, headers }: RouteConfig['match']): RequestMatcher {
  const tests: RequestMatcher[] = [];
  if (host?.startsWith('*.')) tests.push((request) => hostOf(request).endsWith(host.slice(1)));
  else if (host) tests.push((request) => hostOf(request) === host);
  if (path) tests.push((_, actual) => actual === path);
  const prefix = pathPrefix?.replace(/\/+$/, '');
  if (prefix) tests.push((_, actual) => actual.startsWith(prefix) && (actual[prefix.length] ?? '/') === '/');
  if (methods) tests.push((request) => methods.includes(request.method ?? ''));
  for (const [name, value] of Object.entries(headers ?? {})) {
    const key = name.toLowerCase();
    if (typeof value === 'string') tests.push((request) => request.headers[key] === value);
    else tests.push((request) => Object.hasOwn(request.headers, key) === value.present);
  }
  return tests.length === 0 ? () => true : (request, actual) => tests.every((test) => test(request, actual));
}
