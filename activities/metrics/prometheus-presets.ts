// Which series hold a service's requests, and the queries that turn them into windows.
import { escapeQuoted, escapeRegExp, fill, placeholdersIn } from '../../src/common/template.js';
import type { PrometheusSettings } from '../../src/spec/metrics.js';
import type { Subject } from './provider.js';

/** How far back a series may have had its last sample, and still be the same series. */
const LOOKBACK = '10m';

type Matcher = [label: string, operator: '=' | '!=' | '=~', value: string];

export interface Preset {
  requests: string;
  statusLabel: string;
  buckets: string;
  /** Milliseconds for each unit of `le`. */
  unitMs: number;
  scope(subject: Subject): Matcher[];
  sideLabel: string;
  candidate: string;
}

export const PRESETS: Record<Exclude<PrometheusSettings['preset'], 'none'>, Preset> = {
  gateway: {
    requests: 'slipway_requests_total',
    statusLabel: 'code',
    buckets: 'slipway_request_duration_seconds_bucket',
    unitMs: 1000,
    scope: ({ service, traffic }) => [['route', '=', traffic.gateway.route ?? service]],
    sideLabel: 'side',
    candidate: 'candidate',
  },
  istio: {
    requests: 'istio_requests_total',
    statusLabel: 'response_code',
    buckets: 'istio_request_duration_milliseconds_bucket',
    unitMs: 1,
    // Both ends report each request, and only the sender sees those that never arrive.
    scope: ({ service }) => [
      ['reporter', '=', 'source'],
      ['destination_service_name', '=', service],
    ],
    sideLabel: 'destination_version',
    candidate: '{{version}}',
  },
  envoy: {
    requests: 'envoy_cluster_upstream_rq',
    statusLabel: 'envoy_response_code',
    buckets: 'envoy_cluster_upstream_rq_time_bucket',
    unitMs: 1,
    scope: ({ service }) => [['envoy_cluster_name', '=~', `${escapeRegExp(service)}[-_].+`]],
    sideLabel: 'envoy_cluster_name',
    candidate: '{{service}}-{{version}}',
  },
  opentelemetry: {
    requests: 'http_server_request_duration_seconds_count',
    statusLabel: 'http_response_status_code',
    buckets: 'http_server_request_duration_seconds_bucket',
    unitMs: 1000,
    scope: ({ service }) => [['job', '=~', `(.+/)?${escapeRegExp(service)}`]],
    sideLabel: 'service_version',
    candidate: '{{version}}',
  },
};

export interface Selectors {
  stable: string;
  candidate: string;
  both: string;
}

const selector = (matchers: Matcher[]): string =>
  `{${matchers.map(([label, operator, value]) => `${label}${operator}"${escapeQuoted(value)}"`).join(',')}}`;

export function selectorsOf(preset: Preset, settings: PrometheusSettings, subject: Subject): Selectors {
  const filled = (text: string, version: string = subject.version): string =>
    fill(text, (name) => (name === 'service' ? subject.service : version));
  const sideLabel = settings.sideLabel ?? preset.sideLabel;
  const candidate = filled(settings.candidate ?? preset.candidate);
  // An unknown version of stable falls back to "any other", which is right unless a third version is running.
  const stable =
    placeholdersIn(settings.stable ?? '').includes('version') && !subject.stableVersion ? undefined : settings.stable;
  const replaced = (label: string): boolean =>
    label in settings.labels || (label === sideLabel && stable !== undefined);
  const scope: Matcher[] = [
    ...preset.scope(subject).filter(([label]) => !replaced(label)),
    // An empty value takes a preset's matcher away.
    ...Object.entries(settings.labels).flatMap(([label, value]): Matcher[] =>
      value ? [[label, '=', filled(value)]] : [],
    ),
  ];
  const stableValue = stable === undefined ? undefined : filled(stable, subject.stableVersion ?? '');
  const either = [candidate, stableValue ?? ''].map(escapeRegExp).join('|');
  return {
    candidate: selector([...scope, [sideLabel, '=', candidate]]),
    stable: selector([
      ...scope,
      stableValue === undefined ? [sideLabel, '!=', candidate] : [sideLabel, '=', stableValue],
    ]),
    both: selector(stableValue === undefined ? scope : [...scope, [sideLabel, '=~', either]]),
  };
}

/**
 * How much counters rose over the last `ms`, exactly: increase() extrapolates, so adjacent windows would not add up.
 * A series that fell was reset, and one that is new on a known target began at zero; both count in full. A target seen
 * for the first time is left out, since its counters hold an unknown past.
 */
export function riseQuery(metric: string, side: string, by: string, ms: number, anyOnTarget: string): string {
  const before = (series: string): string => `last_over_time(${series}[${LOOKBACK}] offset ${ms}ms)`;
  const now = `last_over_time(${metric}${side}[${LOOKBACK}])`;
  return `sum by (${by}) ((${now} - ${before(metric + side)} >= 0) or (${now} and on (job, instance) ${before(anyOnTarget)}))`;
}
