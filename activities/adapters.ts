// Which adapter serves which section of a spec.

import { readsResourcesFromCloudWatch, regionOf } from '../src/spec/plan/targets.js';
import type { ScaleTarget } from '../src/spec/service/autoscale.js';
import type { Pair } from '../src/spec/service/traffic.js';
import type { AlertAdapters } from './alerts/activities.js';
import { alertmanager } from './alerts/alertmanager.js';
import { cloudWatchAlarms } from './alerts/cloudwatch.js';
import { Aws } from './clients/aws/clients.js';
import { type GatewayAdmin, gatewayAdmin } from './clients/gateway-admin.js';
import { Http } from './clients/http.js';
import { Kubernetes } from './clients/kubernetes/api.js';
import type { AdapterContext, Target } from './context.js';
import { failure } from './failures.js';
import type { FaultTarget } from './faults/activities.js';
import { asgInjector } from './faults/asg.js';
import { commandInjector } from './faults/command.js';
import { gatewayInjector } from './faults/gateway.js';
import type { Injector } from './faults/injector.js';
import { kubernetesInjector } from './faults/kubernetes.js';
import { webhookInjector } from './faults/webhook.js';
import type { MetricsAdapters } from './metrics/activities.js';
import { cloudWatchMetrics } from './metrics/cloudwatch.js';
import { gatewayMetrics } from './metrics/gateway.js';
import { type PrometheusApi, prometheusApi } from './metrics/prometheus/api.js';
import { presetFor } from './metrics/prometheus/presets.js';
import { prometheusMetrics } from './metrics/prometheus.js';
import type { MetricsProvider, Subject } from './metrics/provider.js';
import type { ScalingAdapters } from './scaling/activities.js';
import { autoScalingGroup } from './scaling/asg.js';
import { cloudWatchLoad } from './scaling/cloudwatch.js';
import { gatewayLoad } from './scaling/gateway.js';
import { autoscalerFloor, scaleSubresource, slotDeployment } from './scaling/kubernetes.js';
import { prometheusLoad } from './scaling/prometheus.js';
import type { Scalable } from './scaling/target.js';
import type { ShadowAdapters } from './shadow/activities.js';
import { gatewayMirror } from './shadow/gateway.js';
import { kafkaStream } from './shadow/kafka.js';
import { cloudWatchCustom, cloudWatchResources } from './signals/cloudwatch.js';
import { prometheusCustom, prometheusResources } from './signals/prometheus.js';
import { albRoute } from './traffic/alb.js';
import { gatewayRouter } from './traffic/gateway.js';
import { httpRoute } from './traffic/http-route.js';
import { istioRoute } from './traffic/istio.js';
import type { RouteSettings } from './traffic/kubernetes.js';
import { noRouter } from './traffic/none.js';
import type { Router } from './traffic/router.js';
import { weightedRouter } from './traffic/weighted.js';
import { slotOf, type WorkloadAdapters } from './workloads/activities.js';
import { autoScalingGroups } from './workloads/asg.js';
import { deployments } from './workloads/deployments.js';
import type { Workload } from './workloads/workload.js';

const HEALTH_CHECK_MS = 30_000;

export type Adapters = MetricsAdapters &
  AlertAdapters &
  ShadowAdapters &
  ScalingAdapters &
  WorkloadAdapters & { newHttp(): Http; injectorFor(target: FaultTarget): Injector };

/** A plan has been checked, and has its names filled in. */
function given<T>(value: T | undefined): T {
  if (value === undefined)
    throw failure('badInput', 'the plan lacks a section; start releases with the client of this version');
  return value;
}

/** `contextOf` is called for each adapter, since each activity has a signal of its own. */
export function createAdapters(contextOf: () => AdapterContext): Adapters {
  const newHttp = (): Http => new Http(contextOf());
  const awsIn = (region: string): Aws => new Aws(region, contextOf().signal);
  const adminFor = ({ service, traffic }: Target, timeoutMs?: number): GatewayAdmin =>
    gatewayAdmin(service, given(traffic?.gateway), newHttp(), timeoutMs);
  const sourceFor = ({ metrics }: Subject): PrometheusApi => prometheusApi(given(metrics?.prometheus), newHttp());
  const named = <T extends { name?: string; backends?: Pair; namespace: string }>(route: T): T & RouteSettings => ({
    ...route,
    name: given(route.name),
    backends: given(route.backends),
  });

  /** For a section that need not name its region. */
  function awsNear({ traffic, workload }: Target, region?: string): Aws {
    const { env } = contextOf();
    const near = traffic?.alb ? regionOf(traffic.alb.rule) : workload?.asg?.region;
    const found = region ?? near ?? (env.AWS_REGION || env.AWS_DEFAULT_REGION);
    if (!found) throw failure('badInput', 'cloudwatch needs a region, in the spec or as AWS_REGION on the worker');
    return awsIn(found);
  }

  function routerFor(target: Target): Router {
    const { httpRoute: route, istio, alb, gateway } = target.traffic ?? {};
    if (route) return weightedRouter(httpRoute(new Kubernetes(contextOf(), route.context), named(route)));
    if (istio) return weightedRouter(istioRoute(new Kubernetes(contextOf(), istio.context), named(istio)));
    if (alb) return weightedRouter(albRoute(awsIn(regionOf(alb.rule)), alb));
    return gateway ? gatewayRouter(adminFor(target)) : noRouter;
  }

  function workloadFor({ service, traffic, workload }: Target): Workload {
    if (workload?.asg) return autoScalingGroups(awsIn(given(workload.asg.region)), given(workload.asg.groups));
    const { context, ...settings } = given(workload?.kubernetes);
    const behindServices = (traffic?.httpRoute ?? traffic?.istio) !== undefined;
    return deployments(new Kubernetes(contextOf(), context), {
      ...settings,
      service,
      deployments: given(settings.deployments),
      behindServices,
    });
  }

  function providerFor(subject: Subject): MetricsProvider {
    const { prometheus, cloudwatch } = subject.metrics ?? {};
    if (cloudwatch) {
      const { rule } = given(subject.traffic?.alb);
      return cloudWatchMetrics(awsIn(regionOf(rule)), rule, cloudwatch.delay, subject);
    }
    if (!prometheus || prometheus.preset === 'none') return gatewayMetrics(adminFor(subject), subject);
    return prometheusMetrics(sourceFor(subject), presetFor(prometheus.preset, subject), prometheus, subject);
  }

  function injectorFor(target: FaultTarget): Injector {
    const { gateway, kubernetes, asg, webhook, command } = target.fault;
    if (gateway) return gatewayInjector(adminFor(target), adminFor(target, HEALTH_CHECK_MS), gateway, target);
    if (asg) return asgInjector(awsIn(asg.region), asg);
    if (webhook) return webhookInjector(newHttp(), webhook, target);
    if (command) return commandInjector(contextOf(), command, target);
    const slots = target.workload?.kubernetes;
    const api = new Kubernetes(contextOf(), kubernetes?.context ?? slots?.context);
    return kubernetesInjector(api, given(kubernetes), slots?.deployments ?? [], target);
  }

  function namedTarget({ kubernetes, hpa, keda, asg }: ScaleTarget, slots?: string[]): Promise<Scalable> {
    if (asg) return autoScalingGroup(awsIn(asg.region), asg.group, asg.sets);
    const api = new Kubernetes(contextOf(), (kubernetes ?? hpa ?? keda)?.context);
    return kubernetes
      ? scaleSubresource(api, kubernetes)
      : autoscalerFloor(api, hpa ? 'hpa' : 'keda', given(hpa ?? keda), slots);
  }

  async function stableSlot(target: Target): ReturnType<ScalingAdapters['scalableFor']> {
    const { stable, held, weight } = await routerFor(target).inspect();
    const [{ kubernetes, asg }, slot] = [given(target.workload), slotOf(target, stable)];
    if (!(slot >= 0))
      throw failure('badInput', `stable is at ${stable.upstream.join(', ')}, which is not one of the backends`);
    const scalable = kubernetes
      ? await slotDeployment(
          new Kubernetes(contextOf(), kubernetes.context),
          kubernetes.namespace,
          given(kubernetes.deployments)[slot],
        )
      : await autoScalingGroup(awsIn(given(asg?.region)), given(asg?.groups)[slot]);
    return { ...scalable, inUse: held !== undefined || weight > 0 };
  }

  return {
    scalableFor: (subject) => (subject.target ? namedTarget(subject.target, subject.slotNames) : stableSlot(subject)),
    loadSourceFor(subject, { prometheus, cloudwatch }) {
      if (prometheus) return prometheusLoad(given(subject.prometheus), prometheus, newHttp());
      return cloudwatch ? cloudWatchLoad(awsIn(cloudwatch.region), cloudwatch) : gatewayLoad(adminFor(subject));
    },
    alertSourcesFor: ({ alerts, ...target }) =>
      [
        alerts.alertmanager && alertmanager(alerts.alertmanager, target.service, newHttp()),
        alerts.cloudwatch &&
          cloudWatchAlarms(alerts.cloudwatch, target.service, awsNear(target, alerts.cloudwatch.region)),
      ].filter((source) => source !== undefined),
    injectorFor,
    newHttp,
    routerFor,
    workloadFor,
    providerFor,
    customSourceFor: (subject, metric) =>
      metric.cloudwatch
        ? cloudWatchCustom(awsNear(subject, metric.cloudwatch.region), metric.cloudwatch, metric.every, subject)
        : prometheusCustom(sourceFor(subject), metric, subject),
    resourceSourceFor: (subject, settings) =>
      readsResourcesFromCloudWatch(subject)
        ? cloudWatchResources(awsNear(subject, subject.workload?.asg?.region), settings, subject)
        : prometheusResources(sourceFor(subject), settings, subject),
    mirrorFor: (subject) =>
      subject.slots?.blind ? { metrics: providerFor(subject) } : gatewayMirror(adminFor(subject), subject),
    streamFor: (name, settings) => kafkaStream(name, settings, newHttp(), contextOf().signal),
  };
}
