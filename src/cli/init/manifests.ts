// The parts of Kubernetes objects that `slipway init` reads, and how such an object is copied.

export const SLOTS = ['a', 'b'] as const;
/**
 * Matches the labels and annotations that controllers and tools write about the original object. Some of them would
 * make a tool claim the copy as its own, and prune it.
 */
const NOT_COPIED =
  /^(deployment\.kubernetes\.io|kubectl\.kubernetes\.io|meta\.helm\.sh|argocd\.argoproj\.io|autoscaling\.keda\.sh|(kustomize|helm)\.toolkit\.fluxcd\.io|slipway)\/|^app\.kubernetes\.io\/(instance|managed-by)$/;

type Labels = Record<string, string>;

export interface Manifest<Spec = Record<string, unknown>> {
  apiVersion: string;
  kind: string;
  metadata: { name: string; namespace?: string; labels?: Labels; annotations?: Labels; ownerReferences?: unknown[] };
  spec: Spec;
}

export interface PodTemplate {
  metadata?: { labels?: Labels; annotations?: Labels };
  spec?: {
    containers?: { name: string; ports?: { name?: string; containerPort: number; hostPort?: number }[] }[];
    affinity?: { podAntiAffinity?: { requiredDuringSchedulingIgnoredDuringExecution?: unknown[] } };
    volumes?: { persistentVolumeClaim?: { claimName: string } }[];
    hostNetwork?: boolean;
  };
}

export interface DeploymentSpec {
  replicas?: number;
  selector?: { matchLabels?: Labels };
  strategy?: { type?: string };
  template?: PodTemplate;
}

export interface Port {
  name?: string;
  port: number;
  appProtocol?: string;
  nodePort?: number;
}

export interface KubernetesServiceSpec {
  selector?: Labels;
  clusterIP?: string;
  ports?: Port[];
}

export interface ConversionRequest {
  service: string;
  namespace: string;
  deployment: string;
  router: 'httpRoute' | 'grpcRoute' | 'istio';
  /** The Gateway for a new HTTPRoute or GRPCRoute, as NAME or NAMESPACE/NAME. */
  gateway?: string;
  /** `kubeService`, `port` and `container` are the user's choices, for when the manifests offer several. */
  kubeService?: string;
  port?: string;
  container?: string;
}

/** Returns the labels or annotations that a copy may keep, or undefined if there are none. */
export function copyableLabels(labels: Labels = {}): Labels | undefined {
  const entries = Object.entries(labels).filter(([key]) => !NOT_COPIED.test(key));
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

export const copyOf = <Spec>(
  { apiVersion, kind, metadata }: Manifest<unknown>,
  name: string,
  namespace: string,
  spec: Spec,
): Manifest<Spec> => ({
  apiVersion,
  kind,
  metadata: {
    name,
    namespace,
    labels: copyableLabels(metadata.labels),
    annotations: copyableLabels(metadata.annotations),
  },
  spec,
});
