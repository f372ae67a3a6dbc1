// The parts of Kubernetes objects that an adoption reads, and how one is copied.

export const SLOTS = ['a', 'b'] as const;
/** Written by controllers and tools about the object that is being copied. By some, a tool would claim the copy, and prune it. */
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

export interface ServiceSpec {
  selector?: Labels;
  clusterIP?: string;
  ports?: Port[];
}

export interface Adoption {
  service: string;
  namespace: string;
  deployment: string;
  router: 'httpRoute' | 'istio';
  /** The Gateway for a new HTTPRoute, as NAME or NAMESPACE/NAME. */
  gateway?: string;
  /** These three settle what the manifests leave open. */
  kubeService?: string;
  port?: string;
  container?: string;
}

export function kept(marks: Labels = {}): Labels | undefined {
  const entries = Object.entries(marks).filter(([key]) => !NOT_COPIED.test(key));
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
  metadata: { name, namespace, labels: kept(metadata.labels), annotations: kept(metadata.annotations) },
  spec,
});
