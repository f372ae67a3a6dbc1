// Finds what is valid in a gateway config, but very likely not what was meant.
import type { GatewayConfig, RouteConfig } from './config.js';
import { policyOf } from './policies.js';

type Match = RouteConfig['match'];

type HeaderCondition = NonNullable<Match['headers']>[string];

function implies(known: HeaderCondition | undefined, wanted: HeaderCondition): boolean {
  if (known === undefined || typeof wanted === 'string') return known === wanted;
  return wanted.present === (typeof known === 'string' || known.present);
}

/** Whether `first` takes every request that `second` would. */
function covers(first: Match, second: Match): boolean {
  const prefix = first.pathPrefix?.replace(/\/+$/, '');
  const hasHost = first.host?.startsWith('*.')
    ? second.host?.endsWith(first.host.slice(1))
    : first.host === second.host;
  return (
    (!first.host || hasHost === true) &&
    (!first.path || first.path === second.path) &&
    (!prefix || `${second.path ?? second.pathPrefix}/`.startsWith(`${prefix}/`)) &&
    (!first.methods || second.methods?.every((method) => first.methods?.includes(method)) === true) &&
    Object.entries(first.headers ?? {}).every(([name, value]) => implies(second.headers?.[name], value))
  );
}

const upstreamPrefixOf = ({ rewrite, match }: RouteConfig): string =>
  `${rewrite?.pathPrefix ?? match.pathPrefix ?? match.path ?? ''}/`.replace(/\/+$/, '/');

/** Whether a rewrite lets a route without auth reach the upstream's paths that another route protects. */
function opens(open: RouteConfig, guarded: RouteConfig): boolean {
  if (open.auth || !guarded.auth || !(open.rewrite ?? guarded.rewrite)) return false;
  if (!open.upstream.some((url) => guarded.upstream.includes(url))) return false;
  const [reached, wanted] = [upstreamPrefixOf(open), upstreamPrefixOf(guarded)];
  return open.match.path ? wanted === reached : wanted.startsWith(reached);
}

export function gatewayWarnings({ routes, policies }: GatewayConfig): string[] {
  const tried = routes.toSorted((a, b) => b.priority - a.priority);
  return tried.flatMap((route, i) => {
    const { name, match, policy } = route;
    const opened = tried.find((one) => opens(route, one));
    const earlier = tried.slice(0, i).find((one) => covers(one.match, match));
    const { breaker, retry } = policyOf(policies, policy);
    const shares = {
      failureRate: breaker?.failureRate,
      slowCallRate: breaker?.slowCallRate,
      jitter: retry?.jitter,
      budget: retry?.budget,
    };
    return [
      ...(earlier
        ? [`gets no request, since ${earlier.name} takes them first; move it up, or give it a priority`]
        : []),
      ...((match.path ?? match.pathPrefix)?.includes('*')
        ? ['has a * in its path, which matches only a *; use pathPrefix without it']
        : []),
      ...(opened ? [`has no auth, and reaches paths of its upstream that ${opened.name} protects`] : []),
      ...Object.entries(shares).flatMap(([key, share = 0]) =>
        share > 0 && share < 1 ? `has a ${key} of ${share}%; for ${Math.round(100 * share)}%, write that` : [],
      ),
    ].map((text) => `route ${name} ${text}`);
  });
}
