// Runs a real Traefik as the test cluster's Gateway API implementation.
import { join } from 'node:path';
import { traefikTools } from '../../../scripts/tools.mjs';
import { freePort, until } from '../helpers.mjs';
import { launch } from '../processes.mjs';
import { call } from '../servers.mjs';

const GATEWAY_API = 'gateway.networking.k8s.io/v1';

export const gatewayObjects = (namespace, className, controllerName, port) => [
  { apiVersion: GATEWAY_API, kind: 'GatewayClass', metadata: { name: className }, spec: { controllerName } },
  {
    apiVersion: GATEWAY_API,
    kind: 'Gateway',
    metadata: { namespace, name: 'edge' },
    spec: { gatewayClassName: className, listeners: [{ name: 'web', port, protocol: 'HTTP' }] },
  },
];

/** Starts a Traefik that serves the Gateway `edge` of one namespace. */
export async function traefik(context, kube, kubeconfig, namespace) {
  const port = await freePort();
  const metricsPort = await freePort();
  await kube.apply(...gatewayObjects(namespace, 'traefik', 'traefik.io/gateway-controller', port));
  const flags = [
    '--global.checknewversion=false',
    '--global.sendanonymoususage=false',
    '--providers.kubernetesgateway=true',
    `--providers.kubernetesgateway.namespaces=${namespace}`,
    `--entrypoints.web.address=127.0.0.1:${port}`,
    `--entrypoints.metrics.address=127.0.0.1:${metricsPort}`,
    '--metrics.prometheus.entrypoint=metrics',
  ];
  const proc = launch(context, join(traefikTools, 'bin/traefik'), flags, { env: { KUBECONFIG: kubeconfig } });
  context.onTestFinished(() => proc.kill());
  const metricsUrl = `http://127.0.0.1:${metricsPort}`;
  await until(
    () => `Traefik is up; it said:\n${proc.stdout}`,
    async () => (await call(`${metricsUrl}/metrics`)).status === 200,
  );
  return { url: `http://127.0.0.1:${port}`, metricsUrl, proc };
}
