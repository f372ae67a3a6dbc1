// What the parents of a Gateway API route say: whether they have accepted it, and which features they have.
import type { Kubernetes, KubernetesObject } from '../clients/kubernetes/api.js';

export const GATEWAY_API = 'gateway.networking.k8s.io/v1';

export interface Reference {
  group?: string;
  kind?: string;
  namespace?: string;
  name: string;
  sectionName?: string;
  port?: number;
}

interface Condition {
  type: string;
  status: string;
  reason?: string;
  message?: string;
  observedGeneration?: number;
}

export interface AttachedRoute extends KubernetesObject {
  spec: { parentRefs?: Reference[] };
  status?: { parents?: { parentRef: Reference; conditions?: Condition[] }[] };
}

/** Says why the route's present generation is not in effect, or returns undefined if every parent has accepted it. */
export function whyPending(
  { metadata, spec: { parentRefs = [] }, status }: AttachedRoute,
  namespace: string,
): string | undefined {
  if (parentRefs.length === 0) return 'it has no parentRefs';
  const parentKey = (ref: Reference): string =>
    [ref.kind ?? 'Gateway', ref.namespace ?? namespace, ref.name, ref.sectionName, ref.port].join('/');
  const problems = parentRefs.flatMap((parent) => {
    const entries = status?.parents?.filter(({ parentRef }) => parentKey(parentRef) === parentKey(parent)) ?? [];
    const current = entries
      .flatMap(({ conditions = [] }) => conditions)
      .filter(({ observedGeneration }) => observedGeneration === metadata.generation);
    const bad = current.find(({ type, status: is }) =>
      type === 'PartiallyInvalid' ? is === 'True' : /^(Accepted|ResolvedRefs)$/.test(type) && is !== 'True',
    );
    if (bad) return `${parent.name} says ${bad.type}=${bad.status} (${bad.message || bad.reason})`;
    return current.some(({ type }) => type === 'Accepted')
      ? []
      : `${parent.name} has not accepted generation ${metadata.generation}`;
  });
  return problems[0];
}

/** Returns the features that a parent's class lists, and what messages call their owner. A mesh's Service lists none. */
export async function featuresOf(
  api: Kubernetes,
  parent: Reference,
  namespace: string,
): Promise<{ owner: string; features: string[] }> {
  if ((parent.kind ?? 'Gateway') !== 'Gateway') return { owner: `${parent.kind} ${parent.name}`, features: [] };
  const gateway = await api.get<{ spec: { gatewayClassName: string } }>(
    { api: GATEWAY_API, plural: 'gateways', namespace: parent.namespace ?? namespace },
    parent.name,
  );
  const { gatewayClassName } = gateway.spec;
  const { status } = await api.get<{ status?: { supportedFeatures?: (string | { name: string })[] } }>(
    { api: GATEWAY_API, plural: 'gatewayclasses' },
    gatewayClassName,
  );
  const features = (status?.supportedFeatures ?? []).map((one) => (typeof one === 'string' ? one : one.name));
  return { owner: `the GatewayClass ${gatewayClassName}`, features };
}
