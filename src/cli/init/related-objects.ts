import { Kubernetes } from '../../../activities/clients/kubernetes/api.js';
import { throwAsUserError } from '../../runtime/user-error.js';
import type { Manifest } from './manifests.js';

const RELATED_KINDS = [
  ['v1', 'Service'],
  ['autoscaling/v2', 'HorizontalPodAutoscaler'],
  ['keda.sh/v1alpha1', 'ScaledObject'],
  ['gateway.networking.k8s.io/v1', 'HTTPRoute'],
  ['gateway.networking.k8s.io/v1', 'GRPCRoute'],
  ['networking.istio.io/v1', 'VirtualService'],
] as const;

/** Reads a Deployment, and the objects of its namespace that may refer to it, with the user's own kubeconfig. */
export async function readRelatedObjects(namespace: string, name: string, context?: string): Promise<Manifest[]> {
  const api = new Kubernetes({ env: process.env, signal: new AbortController().signal }, context);
  try {
    const deployment = await api.get<Manifest>({ api: 'apps/v1', plural: 'deployments', namespace }, name);
    const lists = RELATED_KINDS.map(async ([apiVersion, kind]) => {
      const items = await api.list<Manifest>({ api: apiVersion, plural: `${kind.toLowerCase()}s`, namespace }, '', {
        ifServed: true,
      });
      return items.map((item) => ({ ...item, apiVersion, kind }));
    });
    return [deployment, ...(await Promise.all(lists)).flat()];
  } catch (error) {
    return throwAsUserError(error);
  }
}
