import { isDeepStrictEqual } from 'node:util';
import { gatewayApiRouter, type HeaderMatches, type MirrorShape, matchesOf, type Rule } from './gateway-api.js';

/** A part that is left out matches any name. */
interface MethodMatch {
  type?: string;
  service?: string;
  method?: string;
}

interface Match extends HeaderMatches {
  method?: MethodMatch;
}

const PARTS = ['service', 'method'] as const;

const isPattern = ({ method }: Match): boolean => method?.type === 'RegularExpression';

/** Whether some call may fit both matches. Each Gateway has its own dialect of patterns, so a pattern may fit any. */
function overlap(a: Match, b: Match): boolean {
  const fitsBoth = (part: (typeof PARTS)[number]): boolean =>
    !a.method?.[part] || !b.method?.[part] || a.method[part] === b.method[part];
  return isPattern(a) || isPattern(b) || PARTS.every(fitsBoth);
}

/** Whether `a` wins a call that fits both. The API ranks by the service, then the method, and then the headers. */
function outranks(a: Match, b: Match): boolean {
  const rank = ({ method, headers = [] }: Match): number[] => [
    ...PARTS.map((part) => method?.[part]?.length ?? 0),
    headers.length,
  ];
  const difference = rank(a).map((value, i) => value - (rank(b)[i] as number));
  return !isPattern(a) && !isPattern(b) && (difference.find(Boolean) ?? 0) > 0;
}

function copiedBy(match: Match, { grpcMethods = [] }: MirrorShape): Match[] {
  return grpcMethods.flatMap((name) => {
    const [service, method] = name.split('/');
    const listed = { type: 'Exact', service, method: method === '*' ? match.method?.method : method };
    return overlap(match, { method: listed }) ? { ...match, method: listed } : [];
  });
}

const describe = ({ method }: Match): string => PARTS.map((part) => method?.[part] ?? '*').join('/');

/**
 * Finds a rival's match that could lose calls to a rule added for `rule`. Gateways differ in how they rank an added
 * header against a longer name, so any rival counts that `rule` does not already outrank.
 */
function threatened(rule: Rule<Match>, rivals: Rule<Match>[], narrow: (match: Match) => Match[]): Match | undefined {
  return rivals
    .flatMap(matchesOf)
    .find((rival) =>
      matchesOf(rule).some((own) => !outranks(own, rival) && narrow(own).some((added) => overlap(added, rival))),
    );
}

const effectOf = ({ filters, backendRefs }: Rule<Match>): unknown => [filters, backendRefs];

function problemWithMirror(mirror: MirrorShape, ours: Rule<Match>[]): string | undefined {
  const matches = ours.flatMap(matchesOf);
  if (!mirror.grpcMethods?.length)
    return 'copies only the methods that are listed; list those that change nothing under release.shadow.grpc.methods';
  const partial = mirror.grpcMethods.find((name) => /\w\*$/.test(name));
  if (partial) return `cannot match the start of a method's name, as in ${partial}; list each method`;
  if (matches.some(isPattern)) return 'matches methods by a regular expression, which a rule for copies cannot narrow';
  if (matches.some((match) => copiedBy(match, mirror).length > 0)) return undefined;
  return 'has no rule for any method under release.shadow.grpc.methods';
}

export const grpcRoute = gatewayApiRouter<'grpcRoute', Match>({
  key: 'grpcRoute',
  kind: 'GRPCRoute',
  matchesGrpcMethods: true,
  copiedBy,
  // The API has no names for these features yet, so they are named as an HTTPRoute's are.
  featuresFor: ({ percent }) => [
    'GRPCRouteRequestMirror',
    ...(percent < 100 ? ['GRPCRouteRequestPercentageMirror'] : []),
  ],
  problemWith({ mirror, target }, ours, others) {
    const problem = mirror && problemWithMirror(mirror, ours);
    if (problem) return problem;
    for (const rule of ours) {
      // The rules for copies all name a method, so they lose the order that our own rules have among themselves.
      const unlike = ours.filter((one) => !isDeepStrictEqual(effectOf(one), effectOf(rule)));
      const rival =
        (target && threatened(rule, others, (match) => [match])) ??
        (mirror && threatened(rule, [...others, ...unlike], (match) => copiedBy(match, mirror)));
      if (rival)
        return `has another rule for ${describe(rival)}, whose calls a rule for copies or targeted users could take`;
    }
    return undefined;
  },
});
