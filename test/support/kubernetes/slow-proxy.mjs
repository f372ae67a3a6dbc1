// A fake Gateway API implementation, which accepts a route at once but whose proxies see routes and endpoints late.
import { Agent } from 'undici';
import { call, serve } from '../servers.mjs';
import { repeatUntilTestEnds } from './shop.mjs';
import { gatewayObjects } from './traefik.mjs';

const BOUNDS = [0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, Infinity];
export const MIRRORS = ['HTTPRouteRequestMirror', 'HTTPRouteRequestPercentageMirror', 'HTTPRouteMethodMatching'];

/** Marks each generation of the route as accepted. If a test sets `refusal`, it reports `ResolvedRefs=False`. */
export async function gatewayController(context, { kube, namespace, httpRoute }, features = [], route = httpRoute) {
  const self = {};
  const [gatewayClass, gateway] = gatewayObjects(namespace, namespace, 'slipway.test/mock', 80);
  await kube.apply(gatewayClass, gateway);
  await kube.patch(gatewayClass, { status: { supportedFeatures: features.map((name) => ({ name })) } }, '/status');
  let reported = '';
  async function accept() {
    const { metadata, spec } = await kube.get(route);
    const state = `${metadata.generation} ${self.refusal}`;
    if (state === reported) return;
    const condition = (type, ok) => ({
      type,
      status: ok ? 'True' : 'False',
      reason: type,
      message: self.refusal ?? '',
      observedGeneration: metadata.generation,
      lastTransitionTime: new Date().toISOString(),
    });
    const conditions = [condition('Accepted', true), condition('ResolvedRefs', !self.refusal)];
    await kube.patch(
      route,
      { status: { parents: [{ parentRef: spec.parentRefs[0], controllerName: 'slipway.test/mock', conditions }] } },
      '/status',
    );
    reported = state;
  }
  await accept();
  repeatUntilTestEnds(context, accept);
  return self;
}

const matchesRequest =
  (request) =>
  ({ method = request.method, headers = [] }) =>
    method === request.method && headers.every(({ name, value }) => request.headers[name] === value);

function pick(refs) {
  let left = Math.random() * refs.reduce((sum, { weight }) => sum + weight, 0);
  return refs.find(({ weight }) => {
    left -= weight;
    return left < 0;
  });
}

/**
 * Starts proxies that serve requests in turn, and export Traefik's metrics. `lags` has `{ routeMs, endpointsMs }` for
 * each proxy.
 */
export async function slowProxies(context, shop, { lags = [{}], features, breaksOnMirror } = {}) {
  const { kube, namespace } = shop;
  const controller = await gatewayController(context, shop, features);
  const history = [];
  async function takeSnapshot() {
    const [route, slices] = await Promise.all([
      kube.get(shop.httpRoute),
      kube.list(`/apis/discovery.k8s.io/v1/namespaces/${namespace}/endpointslices`),
    ]);
    history.push({ at: Date.now(), rules: route.spec.rules, slices });
  }
  await takeSnapshot();
  repeatUntilTestEnds(context, takeSnapshot, 400);
  const asOf = (lagMs = 0) => history.findLast(({ at }) => at <= Date.now() - lagMs) ?? history[0];

  const dispatcher = new Agent();
  const counts = new Map();
  async function forward(service, { url }, { endpointsMs }, headers) {
    const slices = asOf(endpointsMs).slices.filter(
      ({ metadata }) => metadata.labels['kubernetes.io/service-name'] === service,
    );
    const ready = slices.flatMap(({ endpoints }) => endpoints ?? []).filter(({ conditions }) => conditions.ready);
    const [address] = ready[Math.floor(Math.random() * ready.length)]?.addresses ?? [];
    const startedAt = performance.now();
    const reply = address
      ? await call(`http://${address}:8080${url}`, { dispatcher, headers }).catch(() => ({ status: 502 }))
      : { status: 503 };
    const labels = `code="${reply.status}",service="${namespace}-${service}-http-80@kubernetesgateway"`;
    const seconds = (performance.now() - startedAt) / 1000;
    counts.set(
      labels,
      BOUNDS.map((bound, i) => (counts.get(labels)?.[i] ?? 0) + Number(seconds <= bound)),
    );
    return reply;
  }

  let turn = 0;
  const front = await serve(context, async (request, response) => {
    const lag = lags[turn++ % lags.length];
    const { backendRefs, filters = [] } = asOf(lag.routeMs).rules.find(({ matches }) =>
      matches.some(matchesRequest(request)),
    );
    const mirror = filters.find(({ requestMirror }) => requestMirror)?.requestMirror;
    if (mirror && breaksOnMirror) return response.writeHead(500).end();
    if (mirror && 100 * Math.random() < (mirror.percent ?? 100))
      void forward(mirror.backendRef.name, request, lag, { 'x-copy': '1' });
    const { status, text } = await forward(pick(backendRefs).name, request, lag);
    return response.writeHead(status).end(text);
  });
  const metrics = await serve(context, (_, response) => {
    const lines = [...counts].flatMap(([labels, below]) => [
      `traefik_service_requests_total{${labels}} ${below.at(-1)}`,
      ...BOUNDS.map(
        (bound, i) =>
          `traefik_service_request_duration_seconds_bucket{${labels},le="${bound === Infinity ? '+Inf' : bound}"} ${below[i]}`,
      ),
    ]);
    response.end(`${lines.join('\n')}\n`);
  });
  return { url: front.url, metricsUrl: metrics.url, controller };
}
