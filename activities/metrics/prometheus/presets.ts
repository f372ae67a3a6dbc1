// The presets: for each proxy or library, which series hold a service's requests, and what their labels mean.
import { GRPC_SERVER_ERRORS, grpcStatus } from '../../../src/common/statuses.js';
import { escapeRegExp, fillTemplate, placeholdersIn } from '../../../src/common/template.js';
import type { PrometheusSettings } from '../../../src/spec/service/metrics.js';
import { failure } from '../../failures.js';
import type { MetricsTarget } from '../provider.js';
import { type Breakdown, FAILED_UNANSWERED, type Preset } from './preset-types.js';
import { type Matcher, selector } from './queries.js';

type PresetName = Exclude<PrometheusSettings['preset'], 'none'>;

/** Returns the common part of the presets whose series come from the service's own process. */
function inProcess(histogram: string, label: string, methodLabel: string, rpcSeries: string) {
  const series = { requests: `${histogram}_count`, buckets: `${histogram}_bucket` };
  return {
    ...series,
    unitMs: 1000,
    scope: ({ service }) => [['job', '=~', `(.+/)?${escapeRegExp(service)}`]],
    environmentLabel: 'job',
    candidate: '{{version}}',
    endpoints: { ...series, label, methodLabel },
    instances: { ...series, label: 'instance' },
    grpc: { why: `they are not in ${histogram}`, signs: [['__name__', '=~', rpcSeries]], misleads: false },
  } satisfies Partial<Preset>;
}

const routeMatcher = (route: string | string[]): Matcher =>
  Array.isArray(route) ? ['route', '=~', route.map(escapeRegExp).join('|')] : ['route', '=', route];

const gatewayParts = (part: string, label: string): Breakdown => ({
  requests: `slipway_${part}_requests_total`,
  buckets: `slipway_${part}_duration_seconds_bucket`,
  label,
});

const PRESETS: Record<Exclude<PresetName, 'traefik'>, Preset> = {
  gateway: {
    requests: 'slipway_requests_total',
    statusLabel: 'code',
    buckets: 'slipway_request_duration_seconds_bucket',
    unitMs: 1000,
    scope: ({ service, traffic }) => [routeMatcher(traffic?.gateway?.route ?? service)],
    sideLabel: 'side',
    candidate: 'candidate',
    endpoints: gatewayParts('endpoint', 'endpoint'),
    instances: gatewayParts('instance', 'upstream'),
    partsComeLate: true,
  },
  istio: {
    requests: 'istio_requests_total',
    statusLabel: 'response_code',
    detail: {
      label: 'grpc_response_status',
      statusOf: (code, grpc) =>
        GRPC_SERVER_ERRORS.includes(grpc) || (code === '200' && /^\d\d?$/.test(grpc)) ? grpcStatus(grpc) : undefined,
      failing: [['grpc_response_status', '=~', GRPC_SERVER_ERRORS.join('|')]],
    },
    buckets: 'istio_request_duration_milliseconds_bucket',
    unitMs: 1,
    // Both ends report each request, and only the sender sees those that never arrive.
    scope: ({ service }) => [
      ['reporter', '=', 'source'],
      ['destination_service_name', '=', service],
    ],
    environmentLabel: 'destination_service_namespace',
    neither: 'unknown',
    sideLabel: 'destination_version',
    candidate: '{{version}}',
  },
  envoy: {
    requests: 'envoy_cluster_upstream_rq',
    statusLabel: 'envoy_response_code',
    buckets: 'envoy_cluster_upstream_rq_time_bucket',
    unitMs: 1,
    scope: () => [],
    sideLabel: 'envoy_cluster_name',
    candidate: '{{service}}-{{version}}',
    stable: '{{service}}-{{version}}',
    // Envoy cuts a cluster's name at its first dot, so a cluster cannot have one.
    spell: (version) => version.replaceAll('.', '_'),
    attempts: {
      begun: 'envoy_cluster_upstream_rq_total',
      retried: 'envoy_cluster_upstream_rq_retry',
      active: 'envoy_cluster_upstream_rq_active',
    },
    grpc: {
      why: 'Envoy counts a failed call as a 200',
      signs: [['__name__', '=~', 'envoy_cluster_grpc_.+']],
      misleads: true,
      mayHide: true,
    },
  },
  opentelemetry: {
    ...inProcess('http_server_request_duration_seconds', 'http_route', 'http_request_method', 'rpc_server_.+_count'),
    statusLabel: 'http_response_status_code',
    detail: {
      label: 'error_type',
      statusOf: (code, error) => (error && !code ? FAILED_UNANSWERED : undefined),
      failing: [
        ['http_response_status_code', '=', ''],
        ['error_type', '!=', ''],
      ],
    },
    sideLabel: 'service_version',
  },
  micrometer: {
    ...inProcess('http_server_requests_seconds', 'uri', 'method', 'grpc_server_.+_count'),
    statusLabel: 'status',
    sideLabel: 'version',
  },
};

/**
 * Returns Traefik's preset. Older versions name a backend by its port, and newer ones by its route and its place in the
 * rule.
 */
function traefik(namespace: string): Preset {
  const backend = `(.+-svc-)?${escapeRegExp(namespace)}-{{backend}}(-https?)?-[0-9]+(-grpc)?@kubernetesgateway`;
  return {
    requests: 'traefik_service_requests_total',
    statusLabel: 'code',
    // Traefik reads a call's code from the headers only, and gives 2 to each call that has it in the trailers.
    detail: {
      label: 'protocol',
      statusOf: (code, protocol) =>
        protocol.startsWith('grpc') && /^\d\d?$/.test(code) ? grpcStatus(code === '2' ? '0' : code) : undefined,
    },
    buckets: 'traefik_service_request_duration_seconds_bucket',
    unitMs: 1000,
    scope: () => [],
    sideLabel: 'service',
    candidate: backend,
    stable: backend,
    patterns: true,
    grpc: {
      why: 'Traefik gives code 2 to healthy and failed calls alike',
      signs: [
        ['__name__', '=', 'traefik_service_requests_total'],
        ['protocol', '=~', 'grpc.*'],
      ],
      misleads: true,
    },
  };
}

export function presetFor(name: PresetName, target: MetricsTarget, settings: Partial<PrometheusSettings> = {}): Preset {
  const { traffic, mirrored } = target;
  const namesSides = (settings.sideLabel ?? settings.candidate ?? settings.stable) !== undefined;
  const namespace = (traffic?.httpRoute ?? traffic?.grpcRoute ?? traffic?.istio)?.namespace;
  if (name === 'traefik') return traefik(namespace ?? '');
  if (name !== 'istio' || !namespace) return PRESETS[name];
  // Each slot is a Service, and a request has its Service's name even if it reached no pod.
  return {
    ...PRESETS.istio,
    scope: () => [
      // The sender does not report a copy. In ambient mode, a waypoint reports in place of both.
      ['reporter', '=~', mirrored ? 'destination|waypoint' : 'source|waypoint'],
      ['destination_service_namespace', '=', namespace],
    ],
    neither: undefined,
    sideLabel: 'destination_service_name',
    candidate: '{{backend}}',
    stable: '{{backend}}',
    ...(mirrored && !namesSides && byDeployment(target)),
  };
}

/**
 * Tells the sides apart by their Deployments, if the spec names them. A receiving sidecar reports the oldest Service
 * that selects its pod, and that is seldom the slot's own.
 */
function byDeployment({ workload, slots, backends }: MetricsTarget): Partial<Preset> {
  const deploymentOf = (backend = ''): string | undefined =>
    workload?.kubernetes?.deployments?.[slots?.backends.indexOf(backend) ?? -1];
  const candidate = deploymentOf(backends?.candidate);
  const stable = deploymentOf(backends?.stable);
  return candidate && stable ? { sideLabel: 'destination_workload', candidate, stable } : {};
}

/** Applies the labels that the spec names for routes and instances to a preset. An empty name turns a breakdown off. */
export function withLabels(preset: Preset, settings: PrometheusSettings): Preset {
  const { requests, buckets, endpoints, instances } = preset;
  // When the receiving sidecar reports, the target that is scraped is the pod that served.
  const ownInstance =
    settings.preset === 'istio' && settings.labels.reporter === 'destination' ? 'instance' : undefined;
  const { routeLabel = endpoints?.label, instanceLabel = instances?.label ?? ownInstance } = settings;
  const methodLabel = (settings.methodLabel ?? endpoints?.methodLabel) || undefined;
  return {
    ...preset,
    endpoints: routeLabel ? { requests, buckets, ...endpoints, label: routeLabel, methodLabel } : undefined,
    instances: instanceLabel ? { requests, buckets, ...instances, label: instanceLabel } : undefined,
  };
}

/** The label selectors, in braces, of each side's series. */
export interface Selectors {
  stable: string;
  candidate: string;
  /** Selects the requests that reached neither side, if the preset can tell them. */
  neither?: string;
  both: string;
  /** Selects one series of the histogram for each side on each target. It is there before any status has a series. */
  presence: string;
}

/** Builds the selectors from a preset and the spec's own settings. Throws if they cannot tell stable's series. */
export function selectorsOf(preset: Preset, settings: PrometheusSettings, metricsTarget: MetricsTarget): Selectors {
  const usesRegex = preset.patterns && settings.candidate === undefined && settings.stable === undefined;
  const filled = (text: string, side: 'stable' | 'candidate', asPattern = usesRegex): string => {
    const version = (side === 'stable' ? metricsTarget.stableVersion : metricsTarget.version) ?? '';
    const values: Record<string, string | undefined> = {
      service: metricsTarget.service,
      version: preset.spell?.(version) ?? version,
      backend: metricsTarget.backends?.[side],
    };
    return fillTemplate(text, (name) => {
      const value = values[name];
      if (value === undefined) throw failure('badInput', '{{backend}} needs a router with backends');
      return asPattern ? escapeRegExp(value) : value;
    });
  };
  const sideLabel = settings.sideLabel ?? preset.sideLabel;
  const candidate = filled(settings.candidate ?? preset.candidate, 'candidate');
  // A candidate's template that uses {{backend}} names stable too.
  const template =
    settings.stable ?? (settings.candidate?.includes('{{backend}}') ? settings.candidate : preset.stable);
  const isKnown =
    template !== undefined && (metricsTarget.stableVersion !== null || !placeholdersIn(template).includes('version'));
  const stable = isKnown ? filled(template, 'stable') : undefined;
  const scope: Matcher[] = [
    ...preset.scope(metricsTarget).filter(([label]) => !(label in settings.labels)),
    // An empty value takes a preset's matcher away.
    ...Object.entries(settings.labels).flatMap(([label, value]): Matcher[] =>
      value ? [[label, '=', filled(value, 'candidate', false)]] : [],
    ),
  ];
  if (stable === undefined && scope.length === 0) {
    throw failure(
      'badInput',
      `set metrics.prometheus.stable to the ${sideLabel} of stable, whose version Slipway does not know yet`,
    );
  }

  const sideSelector = (value: string): string => selector([...scope, [sideLabel, usesRegex ? '=~' : '=', value]]);
  const others = [candidate, ...(preset.neither ? [preset.neither] : [])].map(
    (value): Matcher => [sideLabel, '!=', value],
  );
  const both: Matcher[] =
    stable === undefined
      ? scope
      : [
          ...scope,
          [sideLabel, '=~', [candidate, stable].map((value) => (usesRegex ? value : escapeRegExp(value))).join('|')],
        ];
  return {
    candidate: sideSelector(candidate),
    stable: stable === undefined ? selector([...scope, ...others]) : sideSelector(stable),
    neither: preset.neither && sideSelector(preset.neither),
    both: selector(both),
    presence: preset.buckets + selector([...both, ['le', '=', '+Inf']]),
  };
}
