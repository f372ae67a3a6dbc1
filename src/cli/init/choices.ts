// Which Service, port and container serve the users. A wrong guess would misroute production, so doubt is refused.
import { refuse } from '../../common/errors.js';
import type { Adoption, Manifest, PodTemplate, Port, ServiceSpec } from './manifests.js';
import { routesTo } from './route.js';

const FOR_OPERATORS = /metric|prom|admin|health|debug|pprof|monitor|management/;

interface Choice<T> {
  what: string;
  flag: string;
  asked: string | undefined;
  namesOf(option: T): (string | undefined)[];
  /** Each narrows the options down, unless it would leave none. */
  signs: ((option: T) => boolean)[];
}

function choose<T>(options: T[], { what, flag, asked, namesOf, signs }: Choice<T>): T | undefined {
  const listed = (some: T[]): string => some.map((one) => namesOf(one)[0]).join(', ') || 'none';
  if (asked !== undefined) {
    const named = options.find((one) => namesOf(one).includes(asked));
    return named ?? refuse(`${flag} ${asked} is not among the ${what}: ${listed(options)}`);
  }
  const left = signs.reduce((some, sign) => (some.some(sign) ? some.filter(sign) : some), options);
  return left.length > 1 ? refuse(`there are several ${what} (${listed(left)}); name one with ${flag}`) : left[0];
}

const servesUsers = ({ name = '' }: Port): boolean => !FOR_OPERATORS.test(name);

export function chooseService(
  adoption: Adoption,
  pods: PodTemplate,
  found: Manifest[],
): Manifest<ServiceSpec> | undefined {
  const selecting = (found as Manifest<ServiceSpec>[]).filter(
    ({ kind, spec }) =>
      kind === 'Service' &&
      spec?.selector &&
      Object.entries(spec.selector).every(([key, value]) => pods.metadata?.labels?.[key] === value),
  );
  const routedBy =
    (router: Adoption['router']) =>
    ({ metadata }: Manifest<ServiceSpec>): boolean =>
      routesTo(metadata.name, { ...adoption, router }, found).length > 0;
  return choose(selecting, {
    what: `Services that select the pods of ${adoption.deployment}`,
    flag: '--kube-service',
    asked: adoption.kubeService,
    namesOf: ({ metadata }) => [metadata.name],
    signs: [
      routedBy(adoption.router),
      routedBy('istio'),
      ({ spec }) => spec.ports?.some(servesUsers) ?? false,
      ({ spec }) => spec.clusterIP !== 'None',
      ({ metadata }) => metadata.name === adoption.deployment,
    ],
  });
}

/** For a new route. One that is there names its port. */
export function choosePort(adoption: Adoption, ports: Port[]): number {
  const chosen = choose(ports, {
    what: `ports of ${adoption.deployment}`,
    flag: '--port',
    asked: adoption.port,
    namesOf: ({ port, name }) => [String(port), name],
    signs: [servesUsers, ({ name = '', appProtocol = name }) => /^http(-|$)/.test(appProtocol)],
  });
  const { deployment } = adoption;
  if (!chosen) refuse(`no Service gives the pods of ${deployment} a port, and its containers name none`);
  if (adoption.port === undefined && !servesUsers(chosen))
    refuse(
      `the port ${chosen.name} of ${deployment} does not look like one for users; if it is, say --port ${chosen.port}`,
    );
  return chosen.port;
}

/** Not by its port: a proxy beside the service often has that. */
export function chooseContainer(adoption: Adoption, { metadata, spec }: PodTemplate): string | undefined {
  const annotated = metadata?.annotations?.['kubectl.kubernetes.io/default-container'];
  return choose(spec?.containers?.map(({ name }) => name) ?? [], {
    what: 'containers that could get the image',
    flag: '--container',
    asked: adoption.container,
    namesOf: (name) => [name],
    signs: [(name) => name === annotated, (name) => name === adoption.deployment || name === adoption.service],
  });
}
