import { spawnSync } from 'node:child_process';
import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { convertToSlots } from '../../src/cli/init/convert-to-slots.js';
import { loadSpec } from '../../src/index.js';
import { scratch } from '../support/helpers.mjs';
import { planRelease } from '../support/plans.mjs';
import { slipway } from '../support/processes.mjs';

const MANIFESTS = `
apiVersion: apps/v1
kind: Deployment
metadata: { name: web, namespace: shop, annotations: { deployment.kubernetes.io/revision: "7", team: shop } }
spec:
  replicas: 4
  selector: { matchLabels: { app: web } }
  template:
    metadata: { labels: { app: web } }
    spec:
      containers: [{ name: proxy, image: a }, { name: web, image: b, env: [{ name: CACHE, value: "on" }] }]
      volumes: [{ name: keys, secret: { secretName: keys, defaultMode: 0400 } }]
---
apiVersion: v1
kind: Service
metadata: { name: web }
spec: { type: LoadBalancer, selector: { app: web }, ports: [{ port: 80, nodePort: 30080 }] }
`;

test('init makes slots of a file of manifests, keeps what they mean to kubectl, and overwrites nothing', async (context) => {
  const { dir, write } = scratch(context);
  write('web.yaml', Buffer.from(`\ufeff${MANIFESTS.replaceAll('\n', '\r\n')}`, 'utf16le'));
  const init = (...flags) => slipway(context, ['init', '--deployment', 'web.yaml', ...flags], { cwd: dir }).exited;
  expect(await init()).toMatchObject({ code: 2, stderr: expect.stringMatching(/name the Gateway/) });
  expect((await init('--router', 'istio')).code).toBe(0);

  const read = (name) =>
    parseAllDocuments(readFileSync(join(dir, name), 'utf8'), { version: '1.1' }).map((one) => one.toJS());
  const [a, service, b] = read('slipway-slots.yaml');
  expect(a.metadata).toEqual({ name: 'web-a', namespace: 'shop', annotations: { team: 'shop' } });
  expect(a.spec.replicas).toBe(4);
  expect(b.spec.replicas).toBe(0);
  expect(b.spec.template.spec).toMatchObject({
    containers: [{}, { env: [{ value: 'on' }] }],
    volumes: [{ secret: { defaultMode: 256 } }],
  });
  expect(service.spec).toEqual({ selector: { app: 'web', 'slipway/slot': 'a' }, ports: [{ port: 80 }] });
  expect(read('slipway-route.yaml')[0].spec).toMatchObject({
    hosts: ['web'],
    http: [{ route: [{ weight: 100 }, { destination: { host: 'web-b' }, weight: 0 }] }],
  });
  const spec = await loadSpec(join(dir, 'slipway.yaml'));
  expect(planRelease({ spec, version: 'v2', image: 'web:v2' }).workload.kubernetes).toMatchObject({
    container: 'web',
    deployments: ['web-a', 'web-b'],
  });
  expect(await init('--router', 'istio')).toMatchObject({ code: 2, stderr: expect.stringMatching(/already exists/) });
});

test.for([
  ['rollout', ['apply', 'rollout']],
  ['nothing', ['apply', 'rollout', 'apply', 'sleep', 'delete']],
])('when %s fails, the printed steps run as far as %j', async ([failing, ran], context) => {
  const { dir, write } = scratch(context);
  write('web.yaml', MANIFESTS);
  const flags = ['--deployment', 'web.yaml', '--gateway', 'edge', '--context', "it's; mine"];
  const { stdout } = await slipway(context, ['init', ...flags], { cwd: dir }).exited;
  chmodSync(write('kubectl', `#!/bin/sh\necho "$5"; test "$2" = "it's; mine" -a "$5" != ${failing}`), 0o755);
  chmodSync(write('sleep', '#!/bin/sh\necho sleep'), 0o755);
  const steps = stdout.split('\n').filter((line) => line.startsWith('  kubectl'));
  const shell = spawnSync('/bin/sh', ['-c', steps.join('\n')], { env: { PATH: dir }, encoding: 'utf8' });
  expect(shell.stdout.trim().split('\n')).toEqual(ran);
});

const labels = { app: 'web' };
const deployment = (pod = {}, annotations = {}) => ({
  kind: 'Deployment',
  metadata: { name: 'web' },
  spec: {
    selector: { matchLabels: labels },
    template: { metadata: { labels, annotations }, spec: { containers: [{ name: 'app' }], ...pod } },
  },
});
const service = (name, ports, more) => ({
  kind: 'Service',
  metadata: { name },
  spec: { selector: labels, ports: Object.entries(ports).map(([key, port]) => ({ name: key, port })), ...more },
});
const httpRoute = (name) => ({
  kind: 'HTTPRoute',
  metadata: { name: 'front' },
  spec: { rules: [{ backendRefs: [{ name, port: 80 }] }] },
});
const convert = (found, flags) =>
  convertToSlots(
    { service: 'web', namespace: 'shop', deployment: 'web', router: 'httpRoute', gateway: 'edge', ...flags },
    found,
  );
const metrics = service('web', { metrics: 9090 }, { clusterIP: 'None' });
const main = service('web-svc', { admin: 81, http: 80 });
const other = service('web-internal', { http: 8080 });
const sidecar = { containers: [{ name: 'proxy', ports: [{ containerPort: 80 }] }, { name: 'app' }] };

test.for([
  ['the Service that the route names', [metrics, other, main, httpRoute('web-svc')], {}, 'web-svc', undefined],
  ['no Service or port for operators', [metrics, main], {}, 'web-svc', 80],
  ['the Service that is asked for', [main, other], { kubeService: 'web-internal' }, 'web-internal', 8080],
  ['the HTTP port', [service('web', { grpc: 9000, http: 80 })], {}, 'web', 80],
  ['the port that is asked for', [main], { port: 'admin' }, 'web-svc', 81],
])('in either order, it takes %s', ([, beside, flags, oldService, port]) => {
  for (const found of [beside, beside.toReversed()]) {
    const result = convert([deployment(), ...found], flags);
    expect(result.oldService).toBe(oldService);
    expect(result.port).toBe(port);
  }
});

test.for([
  [/several Services .* \(web-svc, web-internal\); name one with --kube-service/, [deployment(), main, other], {}],
  [/several ports of web \(1, 2\); name one with --port/, [deployment(), service('web', { a: 1, b: 2 })], {}],
  [/the port metrics of web does not look like one for users/, [deployment(), metrics], {}],
  [/--port 82 is not among the ports of web: 81, 80/, [deployment(), main], { port: '82' }],
  [/several containers .* \(proxy, app\); name one with --container/, [deployment(sidecar), main], {}],
  [
    /GRPCRoute calls sends to these pods, and no HTTPRoute does; say --router grpcRoute/,
    [
      deployment(),
      main,
      { kind: 'GRPCRoute', metadata: { name: 'calls' }, spec: { rules: [{ backendRefs: [{ name: 'web-svc' }] }] } },
    ],
    { gateway: undefined },
  ],
  [
    /VirtualService mesh sends to these pods.*--router istio/,
    [
      deployment(),
      main,
      {
        kind: 'VirtualService',
        metadata: { name: 'mesh' },
        spec: { http: [{ route: [{ destination: { host: 'web-svc' } }] }] },
      },
    ],
    { gateway: undefined },
  ],
])('it does not guess: %s', ([message, found, flags]) => {
  expect(() => convert(found, flags)).toThrow(message);
});

test('the container is the one that is asked for, or that kubectl takes by default', () => {
  expect(convert([deployment(sidecar), main], { container: 'app' }).container).toBe('app');
  const annotated = deployment(sidecar, { 'kubectl.kubernetes.io/default-container': 'app' });
  expect(convert([annotated, main]).container).toBe('app');
});

test("a new VirtualService leaves the Service's other ports alone", () => {
  expect(convert([deployment(), main], { router: 'istio' }).route.spec.http).toMatchObject([
    { match: [{ port: 80 }], route: [{ destination: { host: 'web-a', port: { number: 80 } } }, {}] },
  ]);
});

test('it warns of what keeps two slots from running at once', () => {
  const pod = {
    affinity: { podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: [{}] } },
    volumes: [{ emptyDir: {} }, { persistentVolumeClaim: { claimName: 'data' } }],
    hostNetwork: true,
  };
  expect(convert([deployment(), main]).warnings).toEqual([]);
  expect(convert([deployment(pod), main]).warnings).toEqual(
    [/anti-affinity/, /ports of their node/, /the claim data/].map((text) => expect.stringMatching(text)),
  );
});

test.for([
  ['', 'callers that have no sidecar'],
  ['gateways: [ingress, mesh]', 'callers that have no sidecar'],
  ['gateways: [ingress]', 'until the VirtualService lists mesh under gateways and web under hosts, every caller'],
])('with Istio and "%s", it says who reaches a candidate past the route', async ([gateways, callers], context) => {
  const { dir, write } = scratch(context);
  const route = `---
apiVersion: networking.istio.io/v1
kind: VirtualService
metadata: { name: web }
spec:
  hosts: [web]
  ${gateways}
  http: [{ route: [{ destination: { host: web } }] }]`;
  write('web.yaml', MANIFESTS + route);
  const init = slipway(context, ['init', '--deployment', 'web.yaml', '--router', 'istio'], { cwd: dir });
  expect((await init.exited).stdout).toContain(`selects both slots, so ${callers}`);
});
