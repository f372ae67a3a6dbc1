// From a Deployment and what surrounds it to two slots and a route that splits between them.
import { refuse } from '../../common/errors.js';
import { cautionsFor } from './cautions.js';
import { chooseContainer, choosePort, chooseService } from './choices.js';
import { type Adoption, copyOf, type DeploymentSpec, kept, type Manifest, type Port, SLOTS } from './manifests.js';
import { changedRoute, newHttpRoute, newVirtualService, routesTo } from './route.js';

const SLOT_LABEL = 'slipway/slot';

interface ScalerSpec {
  scaleTargetRef?: { kind?: string; name: string };
  advanced?: { horizontalPodAutoscalerConfig?: { name?: string } };
}

export interface Adopted {
  slots: Manifest<object>[];
  route: Manifest<object>;
  /** Set if the route is new. */
  port?: number;
  /** Set if the pods have several containers. */
  container?: string;
  /** The Service that was there, if any. */
  oldService?: string;
  /** The autoscalers that were there, as KIND/NAME. */
  oldScalers: string[];
  cautions: string[];
}

function routeFor(
  adoption: Adoption,
  found: Manifest[],
  old: string | undefined,
  ports: Port[],
): Pick<Adopted, 'route' | 'port'> {
  const route = old && changedRoute(adoption, found, old);
  if (route) return { route };
  if (adoption.router === 'istio') {
    if (!old) refuse('a VirtualService needs a Service for its callers to name, and none selects these pods');
    const port = choosePort(adoption, ports);
    return { route: newVirtualService(adoption, old, port, ports.length > 1), port };
  }
  if (!adoption.gateway) {
    const [meshed] = old ? routesTo(old, { ...adoption, router: 'istio' }, found) : [];
    refuse(
      meshed
        ? `the VirtualService ${meshed.metadata.name} sends to these pods, and no HTTPRoute does; say --router istio`
        : 'no HTTPRoute sends to these pods yet, so name the Gateway for a new one with --gateway',
    );
  }
  const port = choosePort(adoption, ports);
  return { route: newHttpRoute(adoption, adoption.gateway, port), port };
}

/** `found` holds the Deployment, and whatever Services, autoscalers and routes are beside it. */
export function adopt(adoption: Adoption, found: Manifest[]): Adopted {
  const { service, namespace } = adoption;
  const deployment = found.find(
    ({ kind, metadata }) => kind === 'Deployment' && metadata.name === adoption.deployment,
  ) as Manifest<DeploymentSpec>;
  const { template = {}, selector, replicas } = deployment.spec ?? {};
  const [labels = {}, containers = []] = [template.metadata?.labels, template.spec?.containers];
  if (!selector || containers.length === 0)
    refuse(`the Deployment ${adoption.deployment} has no selector, or no container`);
  if (labels[SLOT_LABEL] || SLOTS.some((slot) => adoption.deployment === `${service}-${slot}`))
    refuse(`the Deployment ${adoption.deployment} is a slot already, or has the name of one`);

  const old = chooseService(adoption, template, found);
  const ports =
    old?.spec.ports?.map(({ nodePort: _, ...port }) => port) ??
    containers
      .flatMap((one) => one.ports ?? [])
      .map(({ name, containerPort: port }) => ({ name: name ?? `http-${port}`, port }));
  // KEDA makes its own HPA.
  const scalers = (found as Manifest<ScalerSpec>[]).filter(
    ({ spec, metadata }) =>
      spec?.scaleTargetRef?.name === adoption.deployment &&
      (spec.scaleTargetRef.kind ?? 'Deployment') === 'Deployment' &&
      !metadata.ownerReferences?.length,
  );

  if (replicas === undefined && scalers.length > 0) {
    refuse(
      `${adoption.deployment} is autoscaled, and its manifest does not say how large it is now; set its replicas, or read it from the cluster with --deployment ${adoption.deployment} --kube-namespace ${namespace}`,
    );
  }

  const slots = SLOTS.flatMap((slot): Manifest<object>[] => {
    const [name, mark] = [`${service}-${slot}`, { [SLOT_LABEL]: slot }];
    const pods = {
      ...template,
      metadata: { labels: { ...labels, ...mark }, annotations: kept(template.metadata?.annotations) },
    };
    const matchLabels = { ...selector.matchLabels, ...mark };
    return [
      copyOf(deployment, name, namespace, {
        ...deployment.spec,
        replicas: slot === 'a' ? Math.max(1, replicas ?? 1) : 0,
        selector: { ...selector, matchLabels },
        template: pods,
      }),
      // With none of the old one's type or annotations, which could ask for a load balancer of its own.
      {
        apiVersion: 'v1',
        kind: 'Service',
        metadata: { name, namespace, labels: kept(old?.metadata.labels) },
        spec: { selector: { ...(old?.spec.selector ?? labels), ...mark }, ports },
      },
      ...scalers.map((scaler) => {
        const copy = copyOf(scaler, name, namespace, {
          ...structuredClone(scaler.spec),
          scaleTargetRef: { ...scaler.spec.scaleTargetRef, name },
        });
        // KEDA refuses two of one name, and makes up its own without it.
        delete copy.spec.advanced?.horizontalPodAutoscalerConfig?.name;
        if (scaler.kind === 'ScaledObject' && slot === 'b')
          copy.metadata.annotations = { ...copy.metadata.annotations, 'autoscaling.keda.sh/paused-replicas': '0' };
        return copy;
      }),
    ];
  });
  const container = chooseContainer(adoption, template);
  return {
    slots,
    ...routeFor(adoption, found, old?.metadata.name, ports),
    container: containers.length > 1 ? container : undefined,
    oldService: old?.metadata.name,
    oldScalers: scalers.map(({ kind, metadata }) => `${kind.toLowerCase()}/${metadata.name}`),
    cautions: cautionsFor(deployment.spec),
  };
}
