// What the routes that live in Kubernetes share: one object, with a list of rules that is written whole.
import { isDeepStrictEqual } from 'node:util';
import { sum } from '../../src/common/lists.js';
import type { DefaultsContext } from '../../src/spec/adapters/declarations.js';
import { asKubernetesName, kubeContext, kubernetesName } from '../../src/spec/parse/platforms.js';
import { defaultSlotNames, oneOrSeveral, type Pair, settle, twoOf } from '../../src/spec/parse/slots.js';
import { recordOn, STATE_ANNOTATION } from '../clients/kubernetes/annotations.js';
import {
  FIELD_MANAGER,
  Kubernetes,
  type KubernetesObject,
  type KubernetesResource,
} from '../clients/kubernetes/api.js';
import { failure, isFailure } from '../failures.js';
import type { Router } from './router.js';
import { weightedRouters } from './several-routes.js';
import { type RouteShape, routeRecord, type SlotIndex, sharesOf, type WeightedRoute } from './weighted.js';

/** The names of the rules that Slipway adds, and takes away again, start with this. */
export const ADDED_RULE_PREFIX = 'slipway-';
const isAdded = ({ name }: { name?: string }): boolean => name?.startsWith(ADDED_RULE_PREFIX) === true;

/** The settings that every route in Kubernetes has. */
export const routeKeys = {
  namespace: kubernetesName.describe('The namespace of the route and its Services.'),
  name: oneOrSeveral(kubernetesName, 'routes')
    .optional()
    .describe('The name of the route, or of several that move together. Defaults to the name of the service.'),
  backends: twoOf(kubernetesName, 'Services')
    .optional()
    .describe('The Service of each slot. Defaults to SERVICE-a and SERVICE-b.'),
  context: kubeContext
    .optional()
    .describe("A context of the worker's kubeconfig. Defaults to its current one, or its own cluster."),
  settle,
};

export interface RouteSettings {
  namespace: string;
  name: string;
  backends: Pair;
  context?: string;
}

/** The settings as a spec gives them, which may name several routes. */
export type RoutesSettings = Omit<RouteSettings, 'name'> & { name: string | string[] };

/** Names the route and its Services after the service, unless the spec names them. */
export function withRouteDefaults<Settings extends Partial<RoutesSettings> & { namespace: string }>(
  settings: Settings,
  { service, waveContext }: DefaultsContext,
): Settings & RoutesSettings {
  return {
    ...settings,
    name: settings.name ?? asKubernetesName(service),
    backends: settings.backends ?? defaultSlotNames(asKubernetesName(service)),
    context: waveContext ?? settings.context,
  };
}

export const ROUTE_CAPABILITIES = { platform: 'kubernetes', mirrors: true, targetsUsers: true, severalRoutes: true };

/** Makes one router of all the routes that the settings name. */
export function routerOfEach<Settings extends RoutesSettings>(
  settings: Settings,
  context: ConstructorParameters<typeof Kubernetes>[0],
  routeOf: (api: Kubernetes, settings: Settings & { name: string }) => WeightedRoute,
): Router {
  const names = [settings.name].flat();
  return weightedRouters(
    names.map((name) => routeOf(new Kubernetes(context, settings.context), { ...settings, name })),
  );
}

interface Backend {
  slot: number;
  weight: number;
}

export interface RouteKind<Route extends KubernetesObject, Rule extends { name?: string }> {
  kind: string;
  resource: KubernetesResource;
  /** The key of the list of rules in the spec. */
  list: string;
  /** Returns each backend of a rule, with its weight and its slot. The slot is -1 for a backend that is neither. */
  backendsIn(rule: Rule): Backend[];
  withWeights(rule: Rule, shape: RouteShape): Rule;
  /** Returns the rules to put before one of ours, for the shape's copies and targeted requests. */
  additions(rule: Rule, shape: RouteShape, nth: number): Rule[];
  pending?(route: Route): string | undefined;
  /**
   * Throws if the router could not take these shapes. `ours` are the rules that split between the slots, and `others`
   * the rest.
   */
  check?(route: Route, shapes: RouteShape[], ours: Rule[], others: Rule[]): Promise<void>;
  /** Throws if something on the backends would defeat the weights, and returns warnings. */
  checkBackends?(): Promise<string[]>;
}

interface EndpointSlice {
  endpoints: { conditions?: { ready?: boolean } }[] | null;
}

/** Returns the field manager, other than Slipway, that wrote to the object last. */
function lastEditor({ metadata: { managedFields = [] } }: KubernetesObject): string | undefined {
  const edits = managedFields.filter(({ manager, subresource }) => manager !== FIELD_MANAGER && !subresource);
  return edits.toSorted((a, b) => (a.time ?? '').localeCompare(b.time ?? '')).at(-1)?.manager;
}

/**
 * Returns a rule's weight for each slot, or undefined for one that it does not name, and then that of all other
 * backends.
 */
function totals(backends: Backend[]): [number | undefined, number | undefined, number] {
  const total = (wanted: number): number | undefined => {
    const weights = backends.filter(({ slot }) => slot === wanted).map(({ weight }) => weight);
    return weights.length > 0 ? sum(weights) : undefined;
  };
  return [total(0), total(1), total(-1) ?? 0];
}

/** Drops undefined fields, as the API server does, so that what is written can be compared with what is read. */
const plain = <T>(value: T): T => JSON.parse(JSON.stringify(value)) as T;

export function kubernetesRoute<Route extends KubernetesObject & { spec: object }, Rule extends { name?: string }>(
  api: Kubernetes,
  { namespace, name: objectName, backends }: RouteSettings,
  kind: RouteKind<Route, Rule>,
): WeightedRoute {
  const name = `${kind.kind} ${namespace}/${objectName}`;
  const rulesOf = (route: Route): Rule[] => (route.spec as Record<string, Rule[] | undefined>)[kind.list] ?? [];
  const isOurs = (rule: Rule): boolean =>
    !isAdded(rule) && totals(kind.backendsIn(rule)).every((weight) => weight !== undefined);

  function ownRules(route: Route): Rule[] {
    const ours = rulesOf(route).filter(isOurs);
    if (ours.length > 0) return ours;
    throw failure(
      'badInput',
      `${name} has no rule with both ${backends.join(' and ')}; list both, the idle one with a weight of 0`,
    );
  }

  function shaped(route: Route, shape: RouteShape): Rule[] {
    const rules = rulesOf(route).filter((rule) => !isAdded(rule));
    return plain(
      rules.flatMap((rule, nth) =>
        isOurs(rule) ? [...kind.additions(rule, shape, nth), kind.withWeights(rule, shape)] : [rule],
      ),
    );
  }

  /** Throws if a rule depends on one slot alone, since the losing slot is shrunk to nothing when the release ends. */
  function checkRules(route: Route): void {
    const rules = rulesOf(route).filter((rule) => !isAdded(rule));
    for (const [nth, [a, b, others]] of rules.map((rule) => totals(kind.backendsIn(rule))).entries()) {
      const problem =
        (a === undefined) !== (b === undefined)
          ? `names only ${backends[a === undefined ? 1 : 0]}`
          : a !== undefined && others > 0 && 'also sends to a third backend';
      if (problem)
        throw failure(
          'badInput',
          `rule ${nth + 1} of ${name} ${problem}; a rule must split between ${backends.join(' and ')}, or name neither`,
        );
    }
  }

  /** Lists the other routes of this kind in the namespace that name a slot's Service. Without the permission, none. */
  async function othersNaming(slot: SlotIndex): Promise<string[]> {
    const routes = await api.list<Route>(kind.resource).catch((error: unknown) => {
      if (isFailure(error, 'badInput')) return [];
      throw error;
    });
    const sendsToSlot = (rule: Rule): boolean =>
      kind.backendsIn(rule).some((one) => one.slot === slot && one.weight > 0);
    return routes
      .filter((route) => route.metadata.name !== objectName && rulesOf(route).some(sendsToSlot))
      .map(({ metadata }) => `${kind.kind} ${namespace}/${metadata.name}`);
  }

  return {
    name,
    backends,
    otherUsers: othersNaming,
    atomic: true,
    pollMs: 750,

    async read() {
      const route = await api.get<Route>(kind.resource, objectName);
      const shares = ownRules(route).map((rule) => sharesOf(totals(kind.backendsIn(rule)).slice(0, 2) as number[]));
      const mean = (slot: 0 | 1): number => sum(shares.map((share) => share[slot])) / shares.length;
      return {
        record: recordOn(route, routeRecord),
        shares: [mean(0), mean(1)],
        isAt: (shape) => isDeepStrictEqual(rulesOf(route), shaped(route, shape)),
        pending: kind.pending?.(route),
        changedBy: lastEditor(route),
        async write(shape, record) {
          await api.patch(kind.resource, route, {
            annotations: { [STATE_ANNOTATION]: JSON.stringify(record) },
            spec: { [kind.list]: shaped(route, shape) },
          });
        },
      };
    },

    async check(shapes) {
      const route = await api.get<Route>(kind.resource, objectName);
      checkRules(route);
      const pending = kind.pending?.(route);
      if (pending) throw failure('unavailable', `${name} is not in effect: ${pending}`);
      await kind.check?.(
        route,
        shapes,
        ownRules(route),
        rulesOf(route).filter((rule) => !isOurs(rule) && !isAdded(rule)),
      );
      // An old CRD drops a field that it does not know, and a mirror with no percentage copies everything. A dry run
      // shows that.
      for (const shape of shapes) {
        const rules = shaped(route, shape);
        const stored = await api.patch(kind.resource, route, { spec: { [kind.list]: rules } }, true);
        if (!isDeepStrictEqual(rulesOf(stored), rules)) {
          throw failure(
            'badInput',
            `the cluster would not store ${name} as it is written; its definition of ${kind.kind} may be too old for rule names or a mirror's percentage`,
          );
        }
      }
      await this.unready(0);
      return (await kind.checkBackends?.()) ?? [];
    },

    async unready(slot) {
      const resource = { api: 'discovery.k8s.io/v1', plural: 'endpointslices', namespace };
      const slices = await api.list<EndpointSlice>(resource, `kubernetes.io/service-name=${backends[slot]}`);
      const ready = slices.some(({ endpoints }) => endpoints?.some(({ conditions }) => conditions?.ready !== false));
      return ready ? [] : [`the Service ${backends[slot]} has no ready endpoint`];
    },
  };
}
