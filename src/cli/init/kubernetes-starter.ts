// Makes the files of `slipway init --deployment`, which put an existing Deployment under Slipway.
import { existsSync } from 'node:fs';
import { stringify } from 'yaml';
import { z } from 'zod';
import { SlipwayError } from '../../common/errors.js';
import { oneLine } from '../../common/format.js';
import { readManifests } from '../../spec/parse/document.js';
import { parseWith } from '../../spec/parse/errors.js';
import { kubernetesName } from '../../spec/parse/platforms.js';
import { httpUrl } from '../../spec/parse/values.js';
import { convertToSlots, type SlotConversion } from './convert-to-slots.js';
import type { ConversionRequest, Manifest } from './manifests.js';

export interface KubernetesFlags extends Omit<ConversionRequest, 'service' | 'namespace'> {
  kubeNamespace?: string;
  context?: string;
  prometheus: string;
}

/** What `slipway init` writes and prints. */
export interface Starter {
  service: string;
  files: [name: string, text: string][];
  /** The lines that tell the user what to do next. */
  next: string[];
  /** A file that already exists, and is used as it is. */
  kept?: string;
}

const isManifest = (value: unknown): value is Manifest =>
  typeof (value as Manifest | null)?.metadata?.name === 'string';

async function fromFile(file: string): Promise<Manifest[]> {
  const documents = (await readManifests(file)).flatMap((one) => (one as { items?: unknown[] } | null)?.items ?? one);
  return documents.filter(isManifest);
}

async function readObjects({ deployment, kubeNamespace = 'default', context }: KubernetesFlags): Promise<Manifest[]> {
  if (/\.(ya?ml|json)$/i.test(deployment) || (existsSync(deployment) && deployment.includes('/')))
    return fromFile(deployment);
  parseWith(z.object({ deployment: kubernetesName, namespace: kubernetesName }), {
    deployment,
    namespace: kubeNamespace,
  });
  return (await import('./related-objects.js')).readRelatedObjects(kubeNamespace, deployment, context);
}

const shellWord = (text: string): string => (/^[\w.:/@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

const APPLY_ONCE = `# Apply this once. After a promotion the slots have swapped roles, and applying it again would stop the live one,
# or send all traffic to the empty one. Under GitOps, ignore the fields that docs/releases/routers.md lists.
`;

// This writes YAML 1.1, which kubectl reads. In that version, an unquoted `on` or `no` is a boolean.
const yaml = (...objects: object[]): string =>
  objects.map((one) => stringify(one, { version: '1.1', aliasDuplicateObjects: false })).join('---\n');

/** The time for the new route to reach every proxy, and for the requests on the old pods to end. */
const MOVE_SECONDS = 60;

/**
 * Returns the shell commands that move traffic to the slots. They are chained, so that a step which fails stops the
 * rest.
 */
function migrationCommands(
  { service, namespace, deployment }: ConversionRequest,
  { oldScalers }: SlotConversion,
  context?: string,
): string[] {
  const kubectl = `kubectl${context ? ` --context ${shellWord(context)}` : ''} -n ${namespace}`;
  return [
    // The old autoscalers go first. The old Deployment's selector matches the new pods too, and Kubernetes stops all
    // autoscalers that share pods.
    ...oldScalers.map((scaler) => `  ${kubectl} delete ${shellWord(scaler)} &&`),
    `  ${kubectl} apply -f slipway-slots.yaml &&`,
    `  ${kubectl} rollout status deployment/${service}-a &&`,
    `  ${kubectl} apply -f slipway-route.yaml && sleep ${MOVE_SECONDS} &&`,
    `  ${kubectl} delete deployment ${shellWord(deployment)}`,
    'And try a release:',
    '  slipway release slipway.yaml VERSION --image IMAGE --dry-run',
  ];
}

/** Names the callers whose requests the route does not split. */
function callersPastRoute(
  router: ConversionRequest['router'],
  { spec }: SlotConversion['route'],
  service: string,
): string {
  if (router !== 'istio') return 'whatever calls it past the route';
  const { gateways = [], hosts = [] } = spec as { gateways?: string[]; hosts?: string[] };
  const namesService = hosts.some(
    (host) => host === service || (host.startsWith(`${service}.`) && host.includes('.svc')),
  );
  const coversMesh = (gateways.length === 0 || gateways.includes('mesh')) && namesService;
  return coversMesh
    ? 'callers that have no sidecar'
    : `until the VirtualService lists mesh under gateways and ${service} under hosts, every caller in the cluster`;
}

function advice(
  { router }: ConversionRequest,
  { route, port, container, oldService, oldScalers, warnings }: SlotConversion,
): string[] {
  const unmatched = router === 'istio' ? '' : ' It takes every host and path of the Gateway, unless you narrow it.';
  return [
    'Check that metrics.prometheus in slipway.yaml names your Prometheus and your proxy.',
    router === 'grpcRoute' &&
      'Only the preset istio sees failed gRPC calls. With another, add a metric of them under metrics.custom.',
    port && `The route is new, and sends to port ${port}.${unmatched}`,
    container && `The container ${container} gets the image.`,
    oldService &&
      `What applies to the Service ${oldService} by name, such as a DestinationRule or a BackendTLSPolicy, needs a copy for each slot.`,
    oldService &&
      `The Service ${oldService} selects both slots, so ${callersPastRoute(router, route, oldService)} will reach a candidate too.`,
    oldScalers.length > 0 && 'The old Deployment keeps its present size during the move, with no autoscaler.',
    ...warnings,
  ].flatMap((line) => (line ? `- ${oneLine(line)}` : []));
}

export async function kubernetesStarter(name: string | undefined, flags: KubernetesFlags): Promise<Starter> {
  const found = await readObjects(flags);
  const all = found.filter(({ kind }) => kind === 'Deployment');
  const { metadata } = (all.length === 1 ? all[0] : all.find((one) => one.metadata.name === name)) ?? {};
  if (!metadata) {
    throw new SlipwayError(
      'bad-input',
      `${flags.deployment} has ${all.length === 0 ? 'no Deployment' : 'several Deployments; name one as the service'}`,
    );
  }
  const input = {
    service: name ?? metadata.name,
    namespace: flags.kubeNamespace ?? metadata.namespace ?? 'default',
    prometheus: flags.prometheus,
  };
  const { service, namespace, prometheus } = parseWith(
    z.object({
      service: kubernetesName.max(61).regex(/^[a-z][^.]*$/, 'must start with a letter, and have no "."'),
      namespace: kubernetesName,
      prometheus: httpUrl({ path: true }),
    }),
    input,
  );
  const { router, context } = flags;
  const request = { ...flags, service, namespace, deployment: metadata.name };
  const conversion = convertToSlots(request, found);
  const { slots, route, container } = conversion;

  const spec = yaml({
    service,
    traffic: {
      [router]: { namespace, name: route.metadata.name, backends: [`${service}-a`, `${service}-b`], context },
    },
    workload: { kubernetes: { namespace, container } },
    metrics: { prometheus: { url: prometheus, preset: router === 'httpRoute' ? 'traefik' : 'istio' } },
    release: { canary: { steps: [5, 10, 25, 50], hold: '1m' } },
  });
  return {
    service,
    files: [
      ['slipway.yaml', spec],
      ['slipway-slots.yaml', APPLY_ONCE + yaml(...slots)],
      ['slipway-route.yaml', APPLY_ONCE + yaml(route)],
    ],
    next: [...advice(request, conversion), 'Then move over:', ...migrationCommands(request, conversion, context)],
  };
}
