import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { z } from 'zod';
import { messageOf, refuse, SlipwayError } from '../../common/errors.js';
import { parseWith } from '../../spec/parse/errors.js';
import { identifier, listInWords, origin } from '../../spec/parse/values.js';
import type { KubernetesFlags, Starter } from '../init/kubernetes-starter.js';
import { type JsonFlag, printResult } from '../output.js';

const SPEC = 'slipway.yaml';
const GATEWAY = 'gateway.yaml';

const KUBERNETES_ROUTERS = ['httpRoute', 'grpcRoute', 'istio'];

const gatewayTraffic = (service: string): string => `  gateway:
    admin: [http://127.0.0.1:9901]   # every replica of the gateway
    route: ${service}`;

const starterSpec = (service: string, traffic: string, leaseMeaning: string): string => `service: ${service}
traffic:
${traffic}

# These are the defaults.
release:
  canary:
    steps: [5, 10, 25, 50]   # or { start: 5, factor: 2 }
    hold: 1m                 # the least time at each step
    warmup: 30s
  window: 10s                # how often evidence is read
  timeout: 30m               # how long a step may lack evidence
  onInconclusive: rollback   # or pause
  approval: none             # or promotion, steps
  bake: 2m                   # at 100%, with stable still ready
  lease: 2m                  # ${leaseMeaning}
`;

const starterGateway = (service: string, upstream: string): string => `listen: 127.0.0.1:8080
admin: 127.0.0.1:9901          # off loopback it needs a token
state: .slipway/gateway.json   # records promotions; keep it
routes:
  - name: ${service}
    match: { pathPrefix: / }
    upstream: [${upstream.includes('[') ? JSON.stringify(upstream) : upstream}]   # the version that runs today
`;

function nameFromFolder(): string {
  return identifier.safeParse(basename(process.cwd()).replace(/[^\w.-]+/g, '-')).data ?? 'my-service';
}

/** Without quotes, YAML would read some names as a number, a boolean or null. */
const asScalar = (name: string): string => (/^(\d|true$|false$|null$)/i.test(name) ? `"${name}"` : name);

function gatewayStarter(service: string, upstream: string): Starter {
  const scalar = asScalar(service);
  const lease = 'traffic returns to stable if Slipway stays away this long';
  const files: Starter['files'] = [[SPEC, starterSpec(scalar, gatewayTraffic(scalar), lease)]];
  if (!existsSync(GATEWAY)) files.push([GATEWAY, starterGateway(scalar, upstream)]);
  const next = [`  slipway up ${GATEWAY}`, `  slipway release ${SPEC} VERSION --candidate URL`];
  return { service, files, next, kept: existsSync(GATEWAY) ? GATEWAY : undefined };
}

type InitFlags = JsonFlag & { upstream: string; router: string } & Partial<Omit<KubernetesFlags, 'router'>>;

async function starterFor(name: string | undefined, flags: InitFlags): Promise<Starter> {
  const { router, deployment } = flags;
  const isForProxy = !KUBERNETES_ROUTERS.includes(router);
  if (deployment && isForProxy) refuse(`with --deployment, --router must be ${listInWords(KUBERNETES_ROUTERS, 'or')}`);
  if (deployment)
    return (await import('../init/kubernetes-starter.js')).kubernetesStarter(name, flags as KubernetesFlags);

  const input = { service: name ?? nameFromFolder(), upstream: flags.upstream };
  const { service, upstream } = parseWith(z.object({ service: identifier, upstream: origin }), input);
  if (!isForProxy) return gatewayStarter(service, upstream);
  const lease = 'how long a release that has gone quiet keeps others off the route';
  const spec = { name: SPEC, textWith: (traffic: string) => starterSpec(asScalar(service), traffic, lease) };
  return (await import('../init/proxy-starter.js')).proxyStarter({ service, router, upstream, spec });
}

export async function run(name: string | undefined, flags: InitFlags): Promise<number> {
  const { service, files, next, kept } = await starterFor(name, flags);
  const written = files.map(([file]) => file);
  const taken = written.find((file) => existsSync(file));
  if (taken) throw new SlipwayError('bad-input', `${taken} already exists. Nothing was written.`);

  for (const [file, text] of files) {
    await writeFile(file, text, { flag: 'wx' }).catch((error: unknown) => {
      throw new SlipwayError('bad-input', `${file} cannot be written: ${messageOf(error)}`);
    });
  }
  printResult(flags, { service, files: written }, [
    `Wrote ${new Intl.ListFormat('en-GB').format(written) || 'nothing'}${kept ? `, and kept ${kept}` : ''}. Next:`,
    ...next,
  ]);
  return 0;
}
