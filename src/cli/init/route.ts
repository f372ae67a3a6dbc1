// Makes the route that splits traffic between the slots, by changing the existing route or by writing a new one.
import { refuse } from '../../common/errors.js';
import { type ConversionRequest, copyOf, type Manifest, SLOTS } from './manifests.js';

interface Backend {
  name?: string;
  namespace?: string;
  kind?: string;
  port?: number;
  weight?: number;
  destination?: { host: string; port?: { number: number } };
}
type Route = Manifest<Partial<Record<'rules' | 'http', Partial<Record<'backendRefs' | 'route', Backend[]>>[]>>>;
type Where = Pick<ConversionRequest, 'namespace' | 'router'>;

const SHAPES = {
  istio: { kind: 'VirtualService', list: 'http', backends: 'route' },
  httpRoute: { kind: 'HTTPRoute', list: 'rules', backends: 'backendRefs' },
  grpcRoute: { kind: 'GRPCRoute', list: 'rules', backends: 'backendRefs' },
} as const;

export const KUBERNETES_ROUTERS = Object.keys(SHAPES) as ConversionRequest['router'][];
export const kindOf = (router: ConversionRequest['router']): string => SHAPES[router].kind;

const refersTo =
  (service: string, here: string) =>
  ({ name, namespace = here, kind = 'Service', destination }: Backend): boolean =>
    destination
      ? destination.host === service || `${destination.host}.`.startsWith(`${service}.${here}.`)
      : kind === 'Service' && name === service && namespace === here;

export function routesTo(service: string, { router, namespace }: Where, found: Manifest[]): Route[] {
  const { kind, list, backends } = SHAPES[router];
  return (found as Route[]).filter(
    (one) => one.kind === kind && one.spec?.[list]?.some((rule) => rule[backends]?.some(refersTo(service, namespace))),
  );
}

const slotBackends = (service: string, { destination, ...backend }: Backend): Backend[] =>
  SLOTS.map((slot) => ({
    ...backend,
    // The subset is dropped, because it is defined for the old host only.
    ...(destination
      ? { destination: { ...destination, host: `${service}-${slot}`, subset: undefined } }
      : { name: `${service}-${slot}` }),
    weight: slot === 'a' ? 100 : 0,
  }));

/**
 * Returns the existing route with the slots in place of the old Service, or undefined if no route sends to that
 * Service.
 */
export function changedRoute(request: ConversionRequest, found: Manifest[], old: string): Manifest<object> | undefined {
  const { service, namespace, router } = request;
  const { kind, list, backends } = SHAPES[router];
  const routes = routesTo(old, request, found);
  if (routes.length > 1)
    refuse(
      `${routes.map(({ metadata }) => metadata.name).join(' and ')} all send to ${old}, and a release steers one ${kind}; merge them first`,
    );
  const [route] = routes;
  if (!route) return undefined;
  const rules = route.spec[list]?.map((rule) => {
    const [first, ...more] = rule[backends] ?? [];
    if (!rule[backends]?.some(refersTo(old, namespace))) return rule;
    if (more.length > 0)
      refuse(`a rule of ${kind} ${route.metadata.name} already splits its traffic; give ${old} all of it first`);
    return { ...rule, [backends]: slotBackends(service, first as Backend) };
  });
  const changed = copyOf(route, route.metadata.name, namespace, { ...route.spec, [list]: rules });
  // The route keeps all its labels, because it is the same object, and stays with whatever tool manages it.
  return { ...changed, metadata: { ...changed.metadata, labels: route.metadata.labels } };
}

export function newVirtualService(
  { service, namespace }: ConversionRequest,
  host: string,
  port: number,
  hasOtherPorts: boolean,
): Manifest<object> {
  const route = slotBackends(service, { destination: { host, port: { number: port } } });
  // Without the match, calls to its other ports would arrive at this one.
  const spec = { hosts: [host], http: [{ match: hasOtherPorts ? [{ port }] : undefined, route }] };
  return { apiVersion: 'networking.istio.io/v1', kind: 'VirtualService', metadata: { name: service, namespace }, spec };
}

export function newGatewayApiRoute(
  { service, namespace, router }: ConversionRequest,
  gateway: string,
  port: number,
): Manifest<object> {
  const [name, itsNamespace] = gateway.split('/').reverse();
  const spec = {
    parentRefs: [{ name, namespace: itsNamespace }],
    rules: [{ backendRefs: slotBackends(service, { name: service, port }) }],
  };
  return {
    apiVersion: 'gateway.networking.k8s.io/v1',
    kind: kindOf(router),
    metadata: { name: service, namespace },
    spec,
  };
}
