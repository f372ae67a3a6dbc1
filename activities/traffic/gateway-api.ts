// What the Gateway API's HTTPRoute and GRPCRoute share. They differ only in how a rule matches a request.
import { z } from 'zod';
import { expected } from '../../src/spec/parse/values.js';
import type { Kubernetes } from '../clients/kubernetes/api.js';
import { defineRouter } from '../define.js';
import { failure } from '../failures.js';
import { type AttachedRoute, featuresOf, GATEWAY_API, type Reference, whyPending } from './gateway-api-parents.js';
import {
  ADDED_RULE_PREFIX,
  kubernetesRoute,
  ROUTE_CAPABILITIES,
  type RouteSettings,
  routeKeys,
  routerOfEach,
  withRouteDefaults,
} from './kubernetes.js';
import { checkPersistencePolicies, PERSISTENCE_HARM } from './session-persistence.js';
import { otherSlot, type RouteShape, type WeightedRoute, weightsOf } from './weighted.js';

/** Weights and mirror fractions are written as parts of this total. */
const FINEST = 1_000_000;

export type MirrorShape = NonNullable<RouteShape['mirror']>;

export interface HeaderMatches {
  headers?: { type?: string; name: string; value: string }[];
}

export interface Rule<Match> {
  name?: string;
  matches?: Match[];
  filters?: object[];
  sessionPersistence?: object;
  backendRefs?: (Reference & { weight?: number })[];
}

export interface GatewayApiKind<Key extends string, Match> {
  /** The router's key in a spec. */
  key: Key;
  kind: string;
  matchesGrpcMethods?: boolean;
  /** Narrows a match to the requests that a mirror may copy, apart from their headers. */
  copiedBy(match: Match, mirror: MirrorShape): Match[];
  /** Returns the features that a Gateway needs for a mirror. */
  featuresFor(mirror: MirrorShape): string[];
  /**
   * Says why rules cannot be added for this shape, in words that follow the route's name. `ours` are the rules that
   * split between the slots, and `others` the rest.
   */
  problemWith(shape: RouteShape, ours: Rule<Match>[], others: Rule<Match>[]): string | undefined;
}

/** A rule with no matches takes every request, as an empty match does. */
export const matchesOf = <Match>({ matches }: Rule<Match>): Match[] => (matches?.length ? matches : [{} as Match]);

/** Returns the match narrowed to these headers, or no match if it already requires another value of one. */
function narrowed<Match extends HeaderMatches>(match: Match, wanted: Record<string, string>): Match[] {
  const headers = [...(match.headers ?? [])];
  for (const [name, value] of Object.entries(wanted)) {
    const known = headers.find((header) => header.name.toLowerCase() === name.toLowerCase());
    if (!known) headers.push({ type: 'Exact', name, value });
    else if (known.value !== value) return [];
  }
  return [{ ...match, headers: headers.length > 0 ? headers : undefined }];
}

const mirrorShare = (percent: number): object =>
  Number.isInteger(percent)
    ? { percent }
    : { fraction: { numerator: Math.round((percent * FINEST) / 100), denominator: FINEST } };

function gatewayApiRoute<Match extends HeaderMatches>(
  api: Kubernetes,
  settings: RouteSettings & { features: string[] },
  { key, kind, matchesGrpcMethods, copiedBy, featuresFor, problemWith }: GatewayApiKind<string, Match>,
): WeightedRoute {
  const { namespace, backends } = settings;
  const name = `${kind} ${namespace}/${settings.name}`;
  const slotOf = (ref: Reference): number =>
    !ref.group && (ref.kind ?? 'Service') === 'Service' && (ref.namespace ?? namespace) === namespace
      ? backends.indexOf(ref.name)
      : -1;

  function withWeights(rule: Rule<Match>, shape: RouteShape): Rule<Match> {
    const weights = weightsOf(shape, FINEST);
    return {
      ...rule,
      backendRefs: rule.backendRefs?.map((ref) => ({ ...ref, weight: weights[slotOf(ref)] ?? ref.weight })),
    };
  }

  /**
   * Returns the rules to add for copies and targeted users. A filter applies to all that its rule matches, so the
   * copies need a narrower rule of their own.
   */
  function additions(rule: Rule<Match>, shape: RouteShape, nth: number): Rule<Match>[] {
    const { mirror, target } = shape;
    const candidate = rule.backendRefs?.find((ref) => slotOf(ref) === otherSlot(shape.stable)) as Reference;
    const matches = matchesOf(rule);
    const added: Rule<Match>[] = [];
    if (target) {
      const targeted = matches.flatMap((match) =>
        Object.entries(target).flatMap(([header, value]) => narrowed(match, { [header]: value })),
      );
      added.push({
        ...rule,
        name: `${ADDED_RULE_PREFIX}target-${nth}`,
        matches: targeted,
        backendRefs: [{ ...candidate, weight: 1 }],
      });
    }
    if (mirror) {
      const copied = matches
        .flatMap((match) => copiedBy(match, mirror))
        .flatMap((match) => narrowed(match, mirror.headers));
      const backendRef = { group: '', kind: 'Service', name: candidate.name, port: candidate.port };
      const filter = {
        type: 'RequestMirror',
        requestMirror: { backendRef, ...(mirror.percent < 100 && mirrorShare(mirror.percent)) },
      };
      added.push({
        ...withWeights(rule, shape),
        name: `${ADDED_RULE_PREFIX}mirror-${nth}`,
        matches: copied,
        filters: [...(rule.filters ?? []), filter],
      });
    }
    // A rule that replaces a prefix may have only one match.
    const single = JSON.stringify([rule.filters, rule.backendRefs]).includes('"ReplacePrefixMatch"');
    const split = (one: Rule<Match>): Rule<Match>[] =>
      (one.matches ?? []).map((match, i) => ({ ...one, name: `${one.name}-${i}`, matches: [match] }));
    return single ? added.flatMap(split) : added.filter((one) => one.matches?.length);
  }

  /**
   * Throws unless the Gateway's class lists the features. A Gateway may accept a filter that it lacks, and then fail
   * every request.
   */
  async function checkFeatures(parent: Reference, needed: string[]): Promise<void> {
    const { owner, features } = await featuresOf(api, parent, namespace);
    const missing = needed.filter((feature) => !features.includes(feature));
    if (missing.length === 0) return;
    const advice = `leave out release.shadow, or, if you know that it has them, list them under traffic.${key}.features`;
    throw failure('badInput', `${name} cannot mirror: ${owner} does not list ${missing.join(' or ')}; ${advice}`);
  }

  async function check(
    { spec }: AttachedRoute,
    shapes: RouteShape[],
    ours: Rule<Match>[],
    others: Rule<Match>[],
  ): Promise<void> {
    if (ours.some(({ sessionPersistence }) => sessionPersistence))
      throw failure('badInput', `${name} has sessionPersistence, ${PERSISTENCE_HARM}`);
    const wanted = new Set(shapes.flatMap(({ mirror }) => (mirror ? featuresFor(mirror) : [])));
    const needed = [...wanted].filter((feature) => !settings.features.includes(feature));
    if (needed.length > 0) for (const parent of spec.parentRefs ?? []) await checkFeatures(parent, needed);
    for (const shape of shapes.filter(({ mirror, target }) => mirror || target)) {
      const problem = problemWith(shape, ours, others);
      if (problem) throw failure('badInput', `${name} ${problem}`);
    }
  }

  const route = kubernetesRoute<AttachedRoute, Rule<Match>>(api, settings, {
    kind,
    resource: { api: GATEWAY_API, plural: `${kind.toLowerCase()}s`, namespace },
    list: 'rules',
    backendsIn: ({ backendRefs = [] }) => backendRefs.map((ref) => ({ slot: slotOf(ref), weight: ref.weight ?? 1 })),
    withWeights,
    additions,
    pending: (stored) => whyPending(stored, namespace),
    check,
    checkBackends: () => checkPersistencePolicies(api, namespace, backends),
  });
  return { ...route, matchesGrpcMethods };
}

const schema = z.strictObject(
  {
    ...routeKeys,
    features: z
      .array(z.string(), expected('a list of features'))
      .default([])
      .describe('Features that the Gateway has, though its class does not list them.'),
  },
  expected('a mapping with namespace'),
);

export const gatewayApiRouter = <const Key extends string, Match extends HeaderMatches>(
  kind: GatewayApiKind<Key, Match>,
) =>
  defineRouter({
    key: kind.key,
    description: `A Gateway API ${kind.kind}.`,
    schema,
    capabilities: ROUTE_CAPABILITIES,
    defaults: (settings, context) => withRouteDefaults(settings, context),
    location: ({ namespace, context }) => ({ namespace, context }),
    create: (settings, context) => routerOfEach(settings, context, (api, one) => gatewayApiRoute(api, one, kind)),
  });
