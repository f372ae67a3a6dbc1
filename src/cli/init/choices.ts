// Chooses the Service, port and container that serve users. A wrong guess would misroute production, so when several
// fit, the user is asked to name one.
import { refuse } from '../../common/errors.js';
import type { ConversionRequest, KubernetesServiceSpec, Manifest, PodTemplate, Port } from './manifests.js';
import { KUBERNETES_ROUTERS, routesTo } from './route.js';

const OPERATOR_PORT_NAME = /metric|prom|admin|health|debug|pprof|monitor|management/;

interface Choice<T> {
  /** What the options are, in the plural, for messages. */
  what: string;
  flag: string;
  /** The flag's value, if the user gave it. */
  asked: string | undefined;
  namesOf(option: T): (string | undefined)[];
  /** Each test narrows the options down in turn, unless it would leave none. */
  hints: ((option: T) => boolean)[];
}

function choose<T>(options: T[], { what, flag, asked, namesOf, hints }: Choice<T>): T | undefined {
  const listed = (some: T[]): string => some.map((one) => namesOf(one)[0]).join(', ') || 'none';
  if (asked !== undefined) {
    const named = options.find((one) => namesOf(one).includes(asked));
    return named ?? refuse(`${flag} ${asked} is not among the ${what}: ${listed(options)}`);
  }
  const left = hints.reduce((some, hint) => (some.some(hint) ? some.filter(hint) : some), options);
  return left.length > 1 ? refuse(`there are several ${what} (${listed(left)}); name one with ${flag}`) : left[0];
}

const servesUsers = ({ name = '' }: Port): boolean => !OPERATOR_PORT_NAME.test(name);

export function chooseService(
  request: ConversionRequest,
  pods: PodTemplate,
  found: Manifest[],
): Manifest<KubernetesServiceSpec> | undefined {
  const selecting = (found as Manifest<KubernetesServiceSpec>[]).filter(
    ({ kind, spec }) =>
      kind === 'Service' &&
      spec?.selector &&
      Object.entries(spec.selector).every(([key, value]) => pods.metadata?.labels?.[key] === value),
  );
  const routedBy =
    (router: ConversionRequest['router']) =>
    ({ metadata }: Manifest<KubernetesServiceSpec>): boolean =>
      routesTo(metadata.name, { ...request, router }, found).length > 0;
  return choose(selecting, {
    what: `Services that select the pods of ${request.deployment}`,
    flag: '--kube-service',
    asked: request.kubeService,
    namesOf: ({ metadata }) => [metadata.name],
    hints: [
      routedBy(request.router),
      ...KUBERNETES_ROUTERS.map(routedBy),
      ({ spec }) => spec.ports?.some(servesUsers) ?? false,
      ({ spec }) => spec.clusterIP !== 'None',
      ({ metadata }) => metadata.name === request.deployment,
    ],
  });
}

/** Chooses the port for a new route. An existing route already names its port. */
export function choosePort(request: ConversionRequest, ports: Port[]): number {
  const protocol = request.router === 'grpcRoute' ? /^(grpc(-|$)|kubernetes\.io\/h2c$)/ : /^http(-|$)/;
  const chosen = choose(ports, {
    what: `ports of ${request.deployment}`,
    flag: '--port',
    asked: request.port,
    namesOf: ({ port, name }) => [String(port), name],
    hints: [servesUsers, ({ name = '', appProtocol = name }) => protocol.test(appProtocol)],
  });
  const { deployment } = request;
  if (!chosen) refuse(`no Service gives the pods of ${deployment} a port, and its containers name none`);
  if (request.port === undefined && !servesUsers(chosen))
    refuse(
      `the port ${chosen.name} of ${deployment} does not look like one for users; if it is, say --port ${chosen.port}`,
    );
  return chosen.port;
}

/**
 * Chooses the container that gets the image. Ports are no guide to that, since a sidecar proxy often has the serving
 * port.
 */
export function chooseContainer(request: ConversionRequest, { metadata, spec }: PodTemplate): string | undefined {
  const annotated = metadata?.annotations?.['kubectl.kubernetes.io/default-container'];
  return choose(spec?.containers?.map(({ name }) => name) ?? [], {
    what: 'containers that could get the image',
    flag: '--container',
    asked: request.container,
    namesOf: (name) => [name],
    hints: [(name) => name === annotated, (name) => name === request.deployment || name === request.service],
  });
}
