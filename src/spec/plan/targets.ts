// Where one release happens: its router, its workload and its metrics, with their defaults filled in and checked together.
import { refuse } from '../../common/errors.js';
import { UNIT_MS } from '../../common/format.js';
import type { Metrics } from '../service/metrics.js';
import type { Pair, Traffic } from '../service/traffic.js';
import type { WorkloadSettings } from '../service/workload.js';

/** A router whose two slots are fixed, so that the candidate is whichever is not stable. */
export interface Slots {
  backends: Pair;
  settleMs: number;
  /** It can neither count open requests nor compare replies. */
  blind: boolean;
}

export interface Place {
  traffic?: Traffic;
  metrics?: Metrics;
  workload?: WorkloadSettings;
  slots?: Slots;
}

export const regionOf = (arn: string): string => arn.split(':')[3] ?? '';

export function withNames(
  service: string,
  { traffic, workload }: Place,
  context?: string,
): Pick<Place, 'traffic' | 'workload'> {
  const own = (suffix = ''): string =>
    /^[a-z\d][a-z\d.-]*$/.test(service)
      ? service + suffix
      : refuse(
          `"${service}" is not a Kubernetes name, so the spec must name the route, its backends and the deployments`,
        );
  const pair = (): Pair => [own('-a'), own('-b')];
  const kind = traffic?.httpRoute ? 'httpRoute' : 'istio';
  const route = traffic?.[kind];
  const { kubernetes, asg } = workload ?? {};
  return {
    traffic: route
      ? {
          [kind]: {
            ...route,
            name: route.name ?? own(),
            backends: route.backends ?? pair(),
            context: context ?? route.context,
          },
        }
      : traffic,
    workload: workload && {
      timeout: workload.timeout,
      kubernetes: kubernetes && {
        ...kubernetes,
        deployments: kubernetes.deployments ?? pair(),
        context: context ?? kubernetes.context ?? route?.context,
      },
      asg: asg && {
        groups: asg.groups ?? [`${service}-a`, `${service}-b`],
        region: asg.region ?? (traffic?.alb ? regionOf(traffic.alb.rule) : refuse('workload.asg needs a region')),
      },
    },
  };
}

/** Auto Scaling groups are read from CloudWatch, unless the spec says where their series are in Prometheus. */
export function readsResourcesFromCloudWatch({ metrics, workload }: Place): boolean {
  const { from, selector } = metrics?.resources ?? {};
  return from ? from === 'cloudwatch' : workload?.asg !== undefined && !selector;
}

function checkResources(place: Place): void {
  const { traffic, metrics, workload } = place;
  if (!metrics?.resources) return;
  const { cpu, restarts, every } = metrics.resources;
  if (cpu && !traffic) refuse('metrics.resources.cpu is divided by requests, so it needs a traffic section');
  if (!readsResourcesFromCloudWatch(place)) {
    if (!metrics.prometheus) refuse('metrics.resources needs metrics.prometheus, or workload.asg for CloudWatch');
    return;
  }
  if (!workload?.asg) refuse('metrics.resources reads CloudWatch by Auto Scaling group, so it needs workload.asg');
  if (restarts) refuse('CloudWatch does not count restarts; give metrics.resources a selector, to read Prometheus');
  if (every % UNIT_MS.m !== 0) refuse('metrics.resources.every must be whole minutes for CloudWatch');
}

function checkTogether({ traffic, metrics, workload }: Place): void {
  const preset = metrics?.prometheus?.preset ?? 'none';
  if (metrics?.cloudwatch && !traffic?.alb) refuse('metrics.cloudwatch reads a load balancer, so it needs traffic.alb');
  if (preset === 'traefik' && !traffic?.httpRoute) refuse('the preset traefik needs traffic.httpRoute');
  if (workload && !traffic) refuse('a workload needs a traffic section');
  if (workload && traffic?.gateway && !traffic.gateway.backends)
    refuse("a workload needs traffic.gateway.backends: the URL of each slot, in the workload's order");
  if (workload?.asg && (traffic?.httpRoute || traffic?.istio))
    refuse('workload.asg cannot be behind a Kubernetes route');
  if (traffic && !traffic.gateway && !metrics?.cloudwatch && (preset === 'none' || preset === 'gateway')) {
    refuse(
      "only Slipway's gateway counts its own requests; set metrics.prometheus.preset to your proxy's, or use metrics.cloudwatch",
    );
  }
}

export function checkRoutersDiffer(waves: { name?: string; traffic?: Traffic }[]): void {
  const routers = waves.map(({ traffic }) => JSON.stringify(traffic));
  const repeat = waves[routers.findIndex((router, i) => routers.indexOf(router) < i)];
  if (repeat)
    refuse(`wave ${repeat.name} has the same router as an earlier one; give it a context, or traffic of its own`);
}

export function slotsOf(traffic: Traffic | undefined): Slots | undefined {
  const other = traffic?.httpRoute ?? traffic?.istio ?? traffic?.alb;
  const backends = (other ?? traffic?.gateway)?.backends;
  return backends && { backends, settleMs: other?.settle ?? 0, blind: other !== undefined };
}

export function placeOf(service: string, given: Place, context?: string): Place {
  checkTogether(given);
  checkResources(given);
  const { traffic, workload } = withNames(service, given, context);
  return { traffic, metrics: given.metrics, workload, slots: slotsOf(traffic) };
}
