import { z } from 'zod';
import { expected } from '../../src/spec/parse/values.js';
import type { Kubernetes, KubernetesObject } from '../clients/kubernetes/api.js';
import { defineRouter } from '../define.js';
import { failure } from '../failures.js';
import {
  ADDED_RULE_PREFIX,
  kubernetesRoute,
  ROUTE_CAPABILITIES,
  type RouteSettings,
  routeKeys,
  routerOfEach,
  withRouteDefaults,
} from './kubernetes.js';
import { otherSlot, type RouteShape, type WeightedRoute, weightsOf } from './weighted.js';

const FINEST = 1_000_000;

type StringMatch = { exact?: string; prefix?: string; regex?: string };

interface Match {
  method?: StringMatch;
  headers?: Record<string, StringMatch>;
}

interface Rule {
  name?: string;
  match?: Match[];
  route?: { destination: { host: string }; weight?: number }[];
  mirror?: object;
  mirrors?: object[];
  mirrorPercentage?: { value: number };
}

/** Returns the match narrowed to these headers and this method, or no match if it already requires other values. */
function narrowed(match: Match, wanted: Record<string, string>, method?: string): Match[] {
  const exact = Object.entries(wanted).map(([name, value]) => [name.toLowerCase(), { exact: value }] as const);
  const clashes = exact.some(
    ([name, { exact: value }]) => match.headers?.[name] && match.headers[name].exact !== value,
  );
  if (clashes || (method && match.method && match.method.exact !== method)) return [];
  const headers = { ...match.headers, ...Object.fromEntries(exact) };
  return [{ ...match, ...(method && { method: { exact: method } }), ...(exact.length > 0 && { headers }) }];
}

/** Istio gives no sign of when its proxies have a change, so a write counts as confirmed once it reads back. */
function istioRoute(api: Kubernetes, settings: RouteSettings): WeightedRoute {
  const { namespace, backends } = settings;
  const slotOf = ({ destination: { host } }: { destination: { host: string } }): number =>
    backends.findIndex((service) => host === service || `${host}.`.startsWith(`${service}.${namespace}.`));

  function withWeights(rule: Rule, shape: RouteShape): Rule {
    const weights = weightsOf(shape, FINEST);
    return { ...rule, route: rule.route?.map((one) => ({ ...one, weight: weights[slotOf(one)] ?? one.weight })) };
  }

  function additions(rule: Rule, shape: RouteShape, nth: number): Rule[] {
    const { mirror, target } = shape;
    const candidate = rule.route?.find((one) => slotOf(one) === otherSlot(shape.stable)) as NonNullable<
      Rule['route']
    >[number];
    const matches = rule.match?.length ? rule.match : [{}];
    const added: Rule[] = [];
    if (target) {
      const match = matches.flatMap((one) =>
        Object.entries(target).flatMap(([header, value]) => narrowed(one, { [header]: value })),
      );
      added.push({ ...rule, name: `${ADDED_RULE_PREFIX}target-${nth}`, match, route: [{ ...candidate, weight: 100 }] });
    }
    if (mirror) {
      const match = matches.flatMap((one) => mirror.methods.flatMap((method) => narrowed(one, mirror.headers, method)));
      const copies = { mirror: candidate.destination, mirrorPercentage: { value: mirror.percent } };
      added.push({ ...withWeights(rule, shape), name: `${ADDED_RULE_PREFIX}mirror-${nth}`, match, ...copies });
    }
    return added.filter(({ match }) => match?.length);
  }

  return kubernetesRoute<KubernetesObject & { spec: object }, Rule>(api, settings, {
    kind: 'VirtualService',
    resource: { api: 'networking.istio.io/v1', plural: 'virtualservices', namespace },
    list: 'http',
    backendsIn: ({ route = [] }) => route.map((one) => ({ slot: slotOf(one), weight: one.weight ?? 0 })),
    withWeights,
    additions,
    async check(_, shapes, ours) {
      if (shapes.some(({ mirror }) => mirror) && ours.some(({ mirror, mirrors }) => mirror || mirrors)) {
        throw failure(
          'badInput',
          `VirtualService ${namespace}/${settings.name} has a mirror of its own, which a shadow phase would replace`,
        );
      }
    },
  });
}

export const istio = defineRouter({
  key: 'istio',
  description: 'An Istio VirtualService.',
  schema: z.strictObject(routeKeys, expected('a mapping with namespace')),
  capabilities: ROUTE_CAPABILITIES,
  defaults: (settings, context) => withRouteDefaults(settings, context),
  location: ({ namespace, context }) => ({ namespace, context }),
  create: (settings, context) => routerOfEach(settings, context, istioRoute),
});
