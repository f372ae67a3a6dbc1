// Converts a Deployment, with its Service, autoscalers and route, into two slots and a route that splits between them.
import { refuse } from '../../common/errors.js';
import { chooseContainer, choosePort, chooseService } from './choices.js';
import {
  type ConversionRequest,
  copyableLabels,
  copyOf,
  type DeploymentSpec,
  type Manifest,
  type Port,
  SLOTS,
} from './manifests.js';
import { changedRoute, KUBERNETES_ROUTERS, kindOf, newGatewayApiRoute, newVirtualService, routesTo } from './route.js';
import { warningsFor } from './warnings.js';

const SLOT_LABEL = 'slipway/slot';

interface ScalerSpec {
  scaleTargetRef?: { kind?: string; name: string };
  advanced?: { horizontalPodAutoscalerConfig?: { name?: string } };
}

export interface SlotConversion {
  slots: Manifest<object>[];
  route: Manifest<object>;
  /** The port that the route sends to. It is set only if the route is new. */
  port?: number;
  /** The container that gets the image. It is set only if the pods have several. */
  container?: string;
  /** The Service that was there, if any. */
  oldService?: string;
  /** The autoscalers that were there, as KIND/NAME. */
  oldScalers: string[];
  warnings: string[];
}

function routeFor(
  request: ConversionRequest,
  found: Manifest[],
  old: string | undefined,
  ports: Port[],
): Pick<SlotConversion, 'route' | 'port'> {
  const route = old && changedRoute(request, found, old);
  if (route) return { route };
  if (request.router === 'istio') {
    if (!old) refuse('a VirtualService needs a Service for its callers to name, and none selects these pods');
    const port = choosePort(request, ports);
    return { route: newVirtualService(request, old, port, ports.length > 1), port };
  }
  if (!request.gateway) {
    const wanted = kindOf(request.router);
    for (const router of KUBERNETES_ROUTERS) {
      const [other] = old ? routesTo(old, { ...request, router }, found) : [];
      if (other)
        refuse(
          `the ${other.kind} ${other.metadata.name} sends to these pods, and no ${wanted} does; say --router ${router}`,
        );
    }
    refuse(`no ${wanted} sends to these pods yet, so name the Gateway for a new one with --gateway`);
  }
  const port = choosePort(request, ports);
  return { route: newGatewayApiRoute(request, request.gateway, port), port };
}

/**
 * Makes the manifests of the slots and the route. `found` holds the Deployment and the related objects of its
 * namespace.
 */
export function convertToSlots(request: ConversionRequest, found: Manifest[]): SlotConversion {
  const { service, namespace } = request;
  const deployment = found.find(
    ({ kind, metadata }) => kind === 'Deployment' && metadata.name === request.deployment,
  ) as Manifest<DeploymentSpec>;
  const { template = {}, selector, replicas } = deployment.spec ?? {};
  const labels = template.metadata?.labels ?? {};
  const containers = template.spec?.containers ?? [];
  if (!selector || containers.length === 0)
    refuse(`the Deployment ${request.deployment} has no selector, or no container`);
  if (labels[SLOT_LABEL] || SLOTS.some((slot) => request.deployment === `${service}-${slot}`))
    refuse(`the Deployment ${request.deployment} is a slot already, or has the name of one`);

  const old = chooseService(request, template, found);
  const ports =
    old?.spec.ports?.map(({ nodePort: _, ...port }) => port) ??
    containers
      .flatMap((one) => one.ports ?? [])
      .map(({ name, containerPort: port }) => ({ name: name ?? `http-${port}`, port }));
  // An HPA that has an owner is left out: KEDA made it, and will make one for each slot.
  const scalers = (found as Manifest<ScalerSpec>[]).filter(
    ({ spec, metadata }) =>
      spec?.scaleTargetRef?.name === request.deployment &&
      (spec.scaleTargetRef.kind ?? 'Deployment') === 'Deployment' &&
      !metadata.ownerReferences?.length,
  );

  if (replicas === undefined && scalers.length > 0) {
    refuse(
      `${request.deployment} is autoscaled, and its manifest does not say how large it is now; set its replicas, or read it from the cluster with --deployment ${request.deployment} --kube-namespace ${namespace}`,
    );
  }

  const slots = SLOTS.flatMap((slot): Manifest<object>[] => {
    const name = `${service}-${slot}`;
    const slotLabel = { [SLOT_LABEL]: slot };
    const pods = {
      ...template,
      metadata: { labels: { ...labels, ...slotLabel }, annotations: copyableLabels(template.metadata?.annotations) },
    };
    const matchLabels = { ...selector.matchLabels, ...slotLabel };
    return [
      copyOf(deployment, name, namespace, {
        ...deployment.spec,
        replicas: slot === 'a' ? Math.max(1, replicas ?? 1) : 0,
        selector: { ...selector, matchLabels },
        template: pods,
      }),
      // The slot's Service takes neither the old one's type nor its annotations, which could ask for a load balancer.
      {
        apiVersion: 'v1',
        kind: 'Service',
        metadata: { name, namespace, labels: copyableLabels(old?.metadata.labels) },
        spec: { selector: { ...(old?.spec.selector ?? labels), ...slotLabel }, ports },
      },
      ...scalers.map((scaler) => {
        const copy = copyOf(scaler, name, namespace, {
          ...structuredClone(scaler.spec),
          scaleTargetRef: { ...scaler.spec.scaleTargetRef, name },
        });
        // KEDA refuses two HPAs of one name, and chooses a name itself when none is given.
        delete copy.spec.advanced?.horizontalPodAutoscalerConfig?.name;
        if (scaler.kind === 'ScaledObject' && slot === 'b')
          copy.metadata.annotations = { ...copy.metadata.annotations, 'autoscaling.keda.sh/paused-replicas': '0' };
        return copy;
      }),
    ];
  });
  const container = chooseContainer(request, template);
  return {
    slots,
    ...routeFor(request, found, old?.metadata.name, ports),
    container: containers.length > 1 ? container : undefined,
    oldService: old?.metadata.name,
    oldScalers: scalers.map(({ kind, metadata }) => `${kind.toLowerCase()}/${metadata.name}`),
    warnings: warningsFor(deployment.spec),
  };
}
