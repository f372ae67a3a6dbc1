// Prometheus as a metrics provider. The queries by which it reads a window are in ./prometheus/.

import { z } from 'zod';
import type { MetricsReading } from '../../src/analysis/gate/reading.js';
import { messageOf } from '../../src/common/errors.js';
import { formatDuration, plural, UNIT_MS } from '../../src/common/format.js';
import { namesASide, template } from '../../src/spec/parse/placeholders.js';
import { awsRegion } from '../../src/spec/parse/platforms.js';
import { duration, expected, failIn, headers, httpUrl, mapping, oneOf } from '../../src/spec/parse/values.js';
import type { PrometheusSettings } from '../../src/spec/service/metrics.js';
import { defineMetricsProvider } from '../define.js';
import { failure } from '../failures.js';
import { prometheusLoad } from '../scaling/prometheus.js';
import type { LoadSource } from '../scaling/source.js';
import { readsResourcesFromCloudWatch } from '../signals/cloudwatch.js';
import { customQuery, prometheusCustom, prometheusResources, validateQuery } from '../signals/prometheus.js';
import type { CustomSource, ResourceSource } from '../signals/source.js';
import { type PrometheusApi, prometheusApi } from './prometheus/api.js';
import { checkCopies, checkSeries, noSeries } from './prometheus/check.js';
import type { Preset } from './prometheus/preset-types.js';
import { presetFor, selectorsOf, withLabels } from './prometheus/presets.js';
import { type QueryWindow, queryWindow } from './prometheus/query-window.js';
import { type PrometheusServer, TENANT_HEADERS, workspaceRegionOf } from './prometheus/server.js';
import { type OpenRequestCounts, readWhole, readWindow } from './prometheus/window.js';
import type { MetricsProvider, MetricsTarget } from './provider.js';
import { namesEndpoints } from './source-warnings.js';

/** A target that has had no sample for this long is silent. It is longer than any sensible scrape interval. */
const SILENT_MS = 150_000;

/** Times are Prometheus's own, in epoch milliseconds. */
interface Cursor {
  at: number;
  shiftedAt: number;
  /** Whether every target had been scraped since the shift by `at`. Until then a window mixes two weights. */
  clean: boolean;
  /** Whether any window has been clean. Before that, "candidate" may still mean an earlier release's. */
  begun: boolean;
  /** The requests that were still open by `at`, where the preset can tell. */
  open?: OpenRequestCounts;
}

export function prometheusMetrics(
  api: PrometheusApi,
  preset: Preset,
  settings: PrometheusSettings,
  metricsTarget: MetricsTarget,
): MetricsProvider {
  const selectors = selectorsOf(preset, settings, metricsTarget);
  const source = { api, preset: withLabels(preset, settings), selectors, metricsTarget };
  const { presence } = selectors;
  const latest = async (ms: number): Promise<QueryWindow> => queryWindow(source, (await api.settledTime()).settled, ms);

  /** Returns the earliest and the latest of the times at which the targets were last scraped. */
  async function scrapes(at: number): Promise<{ oldest: number; newest: number } | undefined> {
    const [oldest, newest] = await Promise.all(
      ['min', 'max'].map((pick) => api.value(`${pick}(timestamp(${presence}))`, at)),
    );
    if (typeof oldest !== 'number' || typeof newest !== 'number') return undefined;
    return { oldest: Math.round(1000 * oldest), newest: Math.round(1000 * newest) };
  }
  // This is a gap and not a preflight error, since a gateway has no such series until a release holds the route.
  const noEndpoints = `gate.endpoints needs ${(preset.endpoints ?? preset).requests}, which Prometheus does not have by endpoint`;

  async function read(last: Cursor | undefined, shiftedMsAgo?: number): Promise<MetricsReading> {
    const { now, settled } = await api.settledTime();
    const shiftedAt = now - (shiftedMsAgo ?? 0);
    const known = last ?? { at: shiftedAt, shiftedAt, clean: false, begun: false };
    const cursor = shiftedMsAgo === undefined ? known : { ...known, shiftedAt, clean: false };
    if (settled <= cursor.at) return { gaps: [], pending: true, cursor };

    const scraped = await scrapes(settled);
    if (!scraped) return { gaps: [noSeries(source)], cursor };
    if (scraped.newest <= cursor.at) {
      const silence = settled - scraped.newest;
      return silence < SILENT_MS
        ? { gaps: [], pending: true, cursor }
        : { gaps: [`Prometheus has had no sample for ${formatDuration(silence)}`], cursor };
    }

    // Where the sides are separate targets, a window that ended between their scrapes would hold only one of them.
    if (scraped.oldest <= cursor.at && settled - scraped.oldest < SILENT_MS) return { gaps: [], pending: true, cursor };

    const span = queryWindow(source, settled, settled - cursor.at);
    const [{ sides, partErrors: faults, open }, neither] = await Promise.all([
      readWindow(span, cursor.open),
      selectors.neither ? readWhole(span, selectors.neither) : undefined,
    ]);
    const clean = cursor.clean || scraped.oldest >= cursor.shiftedAt;
    const next = { ...cursor, at: settled, clean, begun: cursor.begun || clean, ...(open && { open }) };
    const window = { seconds: span.ms / 1000, ...sides };
    const gaps = faults.map(messageOf);
    if (namesEndpoints(metricsTarget) && sides.candidate.requests > 0 && !sides.candidate.endpoints)
      gaps.push(noEndpoints);
    // Requests that reached neither side may have been the candidate's, so there must be too few to matter.
    if (neither && neither.errors > 2 + sides.candidate.requests / 500) {
      gaps.push(`${plural(neither.errors, 'request')} failed before reaching any version`);
    }
    if (cursor.clean) return { window, gaps, cursor: next };
    return {
      window: cursor.begun ? window : undefined,
      gaps: ['waiting until every target has been scraped since the shift'],
      cursor: next,
    };
  }

  return {
    async check() {
      const window = await latest(60_000);
      return [...(await checkSeries(window, settings)), ...(await checkCopies(window, settings))];
    },
    recent: async (ms) => readWhole(await latest(ms), selectors.stable),
    read: (cursor, shiftedMsAgo) =>
      read(cursor as Cursor | undefined, shiftedMsAgo).catch((error: unknown) => ({
        gaps: [messageOf(error)],
        // With the shift unrecorded, the old cursor would let two weights mix.
        cursor: shiftedMsAgo === undefined ? cursor : undefined,
      })),
  };
}

const labelName = z.string().regex(/^[A-Za-z_]\w*$/, expected('the name of a label'));
const labelOrNone = z.string().regex(/^([A-Za-z_]\w*)?$/, expected('the name of a label, or "" for none'));
const labelValue = template(['service', 'version', 'backend']);

const aTenant = expected('the ID of a tenant, or several joined by "|"');
const tenant = z.string(aTenant).regex(/^[\w!.*'()-]{1,150}(\|[\w!.*'()-]{1,150}){0,19}$/, aTenant);

const DEFAULT_DELAY_MS = { scraped: 2000, remoteWrite: 15_000 };

function checkServer({ url, headers = {}, tenant, sigv4 }: PrometheusServer, context: z.RefinementCtx): void {
  const fail = failIn(context);
  for (const name of Object.keys(headers)) {
    if (tenant && TENANT_HEADERS.includes(name.toLowerCase())) fail('has no use beside tenant', 'headers', name);
    if (sigv4 && /^(authorization|x-amz-.*)$/i.test(name)) fail('is set by sigv4', 'headers', name);
  }
  if (sigv4 && !sigv4.region && !workspaceRegionOf(url)) fail('needs a region, since the URL names none', 'sigv4');
}

const settingsSchema = z.strictObject(
  {
    url: httpUrl({ path: true })
      .transform((url) => url.replace(/(\/api\/v1(\/query)?)?\/*$/, ''))
      .describe('The base of the query API.'),
    preset: oneOf('gateway', 'istio', 'envoy', 'traefik', 'opentelemetry', 'micrometer', 'none')
      .default('gateway')
      .describe("Whose series give errors and latency. With none, another provider or the router's own counts do."),
    labels: z.record(labelName, labelValue).default({}).describe("Labels that both sides' series must have."),
    sideLabel: labelName.optional().describe('The label that tells the sides apart.'),
    candidate: labelValue.optional().describe("That label's value on the candidate."),
    stable: labelValue.optional().describe("That label's value on stable. Defaults to any other."),
    routeLabel: labelOrNone.optional().describe("The label that holds a request's route, such as /items/{id}."),
    methodLabel: labelOrNone.optional().describe("The label that holds a request's method."),
    instanceLabel: labelOrNone.optional().describe('The label that names the instance which served a request.'),
    headers: headers.default({}).describe('Sent with every query.'),
    tenant: tenant.optional().describe('The tenant to ask as, in Mimir, Cortex or Thanos.'),
    sigv4: mapping({ region: awsRegion.optional().describe('Defaults to the region in the URL.') })
      .optional()
      .describe("Signs every query with the worker's AWS credentials, for Amazon's managed service."),
    delay: duration(0, 10 * UNIT_MS.m)
      .optional()
      .describe('How long a sample may take to become queryable. The default is 2s, or 15s with tenant or sigv4.'),
  },
  expected('a mapping with url'),
);

// A server that has tenants or wants signatures gets its samples by remote write, which sends them in batches.
const schema = settingsSchema
  .superRefine(checkServer, { when: ({ issues }) => issues.length === 0 })
  .transform(({ delay, ...rest }) => ({
    ...rest,
    delay: delay ?? DEFAULT_DELAY_MS[rest.tenant || rest.sigv4 ? 'remoteWrite' : 'scraped'],
  }));

export const prometheus = defineMetricsProvider({
  key: 'prometheus',
  description: 'A Prometheus, or anything with its query API.',
  schema,
  // The preset gateway is the default, and its series do not exist behind another router.
  countsRequests: ({ preset }, { router }) =>
    preset === 'gateway' ? router === undefined || router.key === 'gateway' : preset !== 'none',
  howToEnable: "set metrics.prometheus.preset to your proxy's",
  howToDisable: 'preset: none',
  validate: ({ preset }, { router }) =>
    preset === 'traefik' && router?.key !== 'httpRoute' && router?.key !== 'grpcRoute'
      ? 'the preset traefik needs traffic.httpRoute or traffic.grpcRoute'
      : undefined,
  create(settings, { target, http }): MetricsProvider {
    if (settings.preset === 'none') throw failure('badInput', 'the preset none gives no errors or latency');
    return prometheusMetrics(
      prometheusApi(settings, http),
      presetFor(settings.preset, target, settings),
      settings,
      target,
    );
  },
  time: async (settings, { http }): Promise<number> => (await prometheusApi(settings, http).settledTime()).now,
  custom: {
    key: 'query',
    stableKey: 'stableQuery',
    description: 'Asked of Prometheus, it gives one number for a side.',
    schema: customQuery,
    needsSection: true,
    stableHint: 'a stableQuery',
    readsEachSide: namesASide,
    validate: validateQuery,
    create: (query, { section, http, target, stableQuery, everyMs }): CustomSource =>
      prometheusCustom(prometheusApi(section(), http), { query, stableQuery, everyMs }, target),
  },
  load: {
    description: 'A query that gives one number, asked of metrics.prometheus.',
    schema: z
      .string(expected('a query in quotes'))
      .trim()
      .min(1, 'must not be empty')
      .max(4000, 'may have 4,000 characters at most'),
    needsSection: 'has a query',
    create: (query, { section, http }): LoadSource => prometheusLoad(section(), query, http),
  },
  resources: {
    serves: (target) => !readsResourcesFromCloudWatch(target),
    validate: ({ metrics }): string | undefined =>
      metrics?.prometheus ? undefined : 'metrics.resources needs metrics.prometheus, or workload.asg for CloudWatch',
    create: (settings, { section, http, target }): ResourceSource =>
      prometheusResources(prometheusApi(section(), http), settings, target),
  },
});
