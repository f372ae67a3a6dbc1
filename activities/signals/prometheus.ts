// Reads custom metrics, CPU, memory and restarts from Prometheus.
import { formatDuration, formatSetting, toMilliseconds } from '../../src/common/format.js';
import { sum } from '../../src/common/lists.js';
import { escapeQuoted, escapeRegExp, fillQuery, outsideStrings, placeholdersIn } from '../../src/common/template.js';
import type { Fail } from '../../src/spec/adapters/declarations.js';
import { SIDE_PLACEHOLDERS, template } from '../../src/spec/parse/placeholders.js';
import type { Resource, ResourceSettings } from '../../src/spec/service/resources.js';
import { failure, notFound } from '../failures.js';
import type { PrometheusApi } from '../metrics/prometheus/api.js';
import type { MetricsTarget } from '../metrics/provider.js';
import { type CustomSource, ofSide, placeholdersOf, type ResourceSource, type Side } from './source.js';

export const customQuery = template([...SIDE_PLACEHOLDERS, 'window'])
  .refine((text) => text.trim() !== '', 'must not be empty')
  .refine(
    (text) => placeholdersIn(outsideStrings(text)).every((name) => name === 'window'),
    'may have a placeholder other than {{window}} only inside a quoted string',
  );

/** Returns how far back a query's range selectors look, in milliseconds. */
const longestRange = (text: string): number =>
  Math.max(
    0,
    ...[...outsideStrings(text).matchAll(/\[\s*((?:\d+(?:ms|[smhd]))+)\s*[:\]]/g)].map(([, range = '']) =>
      toMilliseconds(range),
    ),
  );

export function validateQuery(
  query: string,
  { compared, everyMs, stableQuery = '' }: { compared: boolean; everyMs: number; stableQuery?: string },
  fail: Fail,
): void {
  const range = Math.max(longestRange(query), longestRange(stableQuery));
  if (compared && range > everyMs)
    fail(`looks back ${formatDuration(range)}, so readings would overlap; use [{{window}}], or raise every`, 'query');
}

export function prometheusCustom(
  api: PrometheusApi,
  metric: { query: string; stableQuery?: string; everyMs: number },
  target: MetricsTarget,
): CustomSource {
  return {
    settledTime: api.settledTime,
    async value(side, at) {
      const values = placeholdersOf(target, side, 'a stableQuery, such as one with version!="{{candidateVersion}}"');
      const query = (side === 'stable' && metric.stableQuery) || metric.query;
      return api.value(
        fillQuery(query, (name) => (name === 'window' ? `${metric.everyMs}ms` : values(name))),
        at,
      );
    },
  };
}

interface Family {
  series: Record<Resource, string>;
  /** Matchers that all of its series need. */
  scope: string[];
  /** The aggregation that gives one series for each instance. */
  byInstance: string;
  /**
   * Returns a query for each series' restarts within `range`, including one between the last sample before it and the
   * first in it.
   */
  restarts(series: string, range: string): string;
}

/** A process's start time is worked out from the time of boot, which can move by a second with no restart. */
const DRIFT_SECONDS = 2;

const FAMILIES: Record<'containers' | 'processes', Family> = {
  containers: {
    series: {
      cpu: 'container_cpu_usage_seconds_total',
      memory: 'container_memory_working_set_bytes',
      restarts: 'kube_pod_container_status_restarts_total',
    },
    // cAdvisor also has a series for the whole pod, and one for its sandbox.
    scope: ['container!=""', 'container!="POD"'],
    byInstance: 'sum by (namespace, pod) ',
    restarts: (series, range) =>
      `(${series} - ${series} offset ${range} >= 0) or (${series} - min_over_time(${series}[${range}]))`,
  },
  processes: {
    series: {
      cpu: 'process_cpu_seconds_total',
      memory: 'process_resident_memory_bytes',
      restarts: 'process_start_time_seconds',
    },
    scope: [],
    byInstance: '',
    restarts: (series, range) =>
      `(changes(${series}[${range}]) and ${series} - min_over_time(${series}[${range}]) > ${DRIFT_SECONDS}) or (${series} - ${series} offset ${range} > bool ${DRIFT_SECONDS})`,
  },
};

function addressOf(origin: string): string {
  const { host, port, protocol } = new URL(origin);
  return escapeRegExp(host) + (port ? '' : `(:${protocol === 'https:' ? 443 : 80})?`);
}

const namespaceOf = ({ workload, traffic }: MetricsTarget): string | undefined =>
  (workload?.kubernetes ?? traffic?.httpRoute ?? traffic?.grpcRoute ?? traffic?.istio)?.namespace;

/**
 * Returns the matchers for a side's series. Without a workload, a Service is taken to have a Deployment of the same
 * name.
 */
function selectorOf({ selector, stableSelector, from }: ResourceSettings, target: MetricsTarget, side: Side): string {
  const own = (side === 'stable' && stableSelector) || selector;
  if (own) return fillQuery(own, placeholdersOf(target, side, 'a stableSelector'));
  const namespace = namespaceOf(target);
  const deployment = ofSide(target, side, target.workload?.kubernetes?.deployments ?? target.slots?.backends);
  if (namespace && deployment)
    return `namespace="${namespace}",pod=~"${escapeQuoted(escapeRegExp(deployment))}-[a-z0-9]+-[a-z0-9]{5}"`;
  const origins = target.traffic?.gateway && from !== 'containers' ? target.upstreams?.[side] : undefined;
  if (origins?.length) return `instance=~"${escapeQuoted(origins.map(addressOf).join('|'))}"`;
  throw failure('badInput', "metrics.resources needs a selector, to tell each side's series");
}

export function prometheusResources(
  api: PrometheusApi,
  settings: ResourceSettings,
  target: MetricsTarget,
): ResourceSource {
  const inPods = settings.from ? settings.from === 'containers' : namespaceOf(target) !== undefined;
  const family = FAMILIES[inPods ? 'containers' : 'processes'];
  const seriesOf = (resource: Resource, side: Side): string =>
    `${family.series[resource]}{${[selectorOf(settings, target, side), ...family.scope].join(',')}}`;

  const usage: ResourceSource['usage'] = async (resource, side, from, to) => {
    const series = seriesOf(resource, side);
    const range = `${to - from}ms`;
    const query = {
      cpu: `rate(${series}[${range}])`,
      memory: series,
      restarts: `${family.restarts(series, range)} or 0 * ${series}`,
    }[resource];
    const values = (await api.series(`${family.byInstance}(${query})`, to)).map(({ value }) => value);
    if (values.length === 0 || !values.every(Number.isFinite))
      return { fault: `Prometheus has no value for ${series}` };
    return { value: resource === 'memory' ? Math.max(...values) : sum(values), instances: values.length };
  };

  return {
    settledTime: api.settledTime,
    usage,
    async check(resource) {
      const { settled } = await api.settledTime();
      const { every } = settings;
      const series = seriesOf(resource, 'stable');
      const has = async (query: string): Promise<boolean> => (await api.series(`count(${query})`, settled)).length > 0;
      if (!('fault' in (await usage(resource, 'stable', settled - every, settled)))) return [];
      if (await has(`${series} and ${series} offset ${every}ms`))
        throw failure(
          'badInput',
          `${series} is not scraped twice in ${formatSetting(every)}; raise metrics.resources.every`,
        );
      // A stable that is down must not block its own fix.
      if (await has(`last_over_time(${series}[1d])`)) return [`${series} has no value at present`];
      throw notFound(`Prometheus has no series ${series}; scrape it, or set from or selector under metrics.resources`);
    },
  };
}
