// Preflight for a preset: checks that its series exist, belong to one service, and show all that the spec relies on.
import { plural } from '../../../src/common/format.js';
import type { PrometheusSettings } from '../../../src/spec/service/metrics.js';
import { failure } from '../../failures.js';
import { grpcFailuresWarning, noEndpointsWarning, possibleGrpcWarning } from '../source-warnings.js';
import { presetFor, selectorsOf } from './presets.js';
import { withMatchers } from './queries.js';
import type { QueryWindow, SeriesSource } from './query-window.js';
import { readWindow } from './window.js';

export const noSeries = ({ preset, selectors }: Omit<SeriesSource, 'api'>): string =>
  `Prometheus has no live series for ${preset.buckets}${selectors.both}`;

const ENVOY_GATEWAY_ADVICE =
  'Envoy Gateway makes one cluster of a whole rule, so its series cannot tell the sides apart; use the preset opentelemetry';
const ENVOY_GATEWAY_RULE = /^(http|grpc)route\/.+\/rule\/\d+$/;

const exists = async ({ runQuery }: QueryWindow, series: string): Promise<boolean> =>
  (await runQuery(`count(${series})`)).length > 0;

const hasExisted = (window: QueryWindow, series: string): Promise<boolean> =>
  exists(window, `last_over_time(${series}[1d])`);

/** Throws if the series come from several environments, which would be judged as one service. */
async function requireOneEnvironment({ runQuery, preset, selectors }: QueryWindow): Promise<void> {
  const label = preset.environmentLabel;
  if (!label) return;
  const environments = await runQuery(`count by (${label}) (${selectors.presence})`);
  const names = environments.map(({ labels }) => labels[label]).filter((name) => name && name !== preset.neither);
  if (names.length < 2) return;
  throw failure(
    'badInput',
    `the series have ${label} ${names.sort().join(' and ')}; choose one under metrics.prometheus.labels`,
  );
}

async function checkEndpoints(window: QueryWindow, isLive: boolean): Promise<string[]> {
  const { preset, selectors, metricsTarget } = window;
  const lacking = (what: string): string[] => [
    noEndpointsWarning(metricsTarget, `${what}; if a label holds the route, name it in metrics.prometheus.routeLabel`),
  ];
  if (!preset.endpoints) return lacking(`no route label is known for ${preset.requests}`);
  if (preset.partsComeLate || !isLive) return [];
  const { requests, label } = preset.endpoints;
  const [counted, timed] = await Promise.all(
    [requests + selectors.both, selectors.presence].map((series) =>
      exists(window, withMatchers(series, [label, '!=', ''])),
    ),
  );
  if (!counted) return lacking(`${requests} has no label ${label}`);
  return timed ? [] : [`${preset.buckets} has no label ${label}, so latency is not judged by endpoint`];
}

async function checkInstances(window: QueryWindow, { instanceLabel }: PrometheusSettings): Promise<string[]> {
  const { preset, selectors } = window;
  if (!instanceLabel || preset.partsComeLate) return [];
  return (await exists(window, withMatchers(preset.requests + selectors.both, [instanceLabel, '!=', ''])))
    ? []
    : [`${preset.requests} has no label ${instanceLabel}, so instances are not told apart`];
}

async function checkGrpc(window: QueryWindow): Promise<string[]> {
  const { grpc } = window.preset;
  if (!grpc) return [];
  // A GRPCRoute carries nothing but calls, so no sign is needed, and any HTTP requests must not vouch for them.
  if (window.metricsTarget.traffic?.grpcRoute) return [grpcFailuresWarning(window.metricsTarget, grpc.why)];
  if (!(await exists(window, withMatchers(window.selectors.both, ...grpc.signs)))) {
    return grpc.mayHide ? [possibleGrpcWarning(grpc.why)] : [];
  }
  return [
    grpc.misleads
      ? grpcFailuresWarning(window.metricsTarget, grpc.why)
      : `the service takes gRPC calls, and only a custom metric can judge them: ${grpc.why}`,
  ];
}

async function checkAttempts(window: QueryWindow): Promise<string[]> {
  const names = Object.values(window.preset.attempts ?? {});
  const found = await Promise.all(names.map((name) => exists(window, name + window.selectors.both)));
  const missing = names.filter((_, i) => !found[i]);
  return missing.length > 0 ? [`without ${missing.join(' and ')}, requests that hang cannot be counted`] : [];
}

/** Returns the warning for a service with no series. Throws if the cause is known, so that none would ever come. */
async function explainNoSeries(window: QueryWindow, settings: PrometheusSettings): Promise<string> {
  const { preset, metricsTarget, selectors } = window;
  // The series of a stable that has crashed end with it, and that must not block its fix.
  if (await hasExisted(window, selectors.presence)) return `${noSeries(window)} at present`;
  // Prometheus renames a scraped label that clashes with one of the target's, as Traefik's `service` does in its chart.
  const sideLabel = `exported_${settings.sideLabel ?? preset.sideLabel}`;
  if (await exists(window, selectorsOf(preset, { ...settings, sideLabel }, metricsTarget).presence)) {
    const advice = `set metrics.prometheus.sideLabel to ${sideLabel}, or scrape with honorLabels`;
    throw failure('badInput', `${noSeries(window)}, but it has them under ${sideLabel}; ${advice}`);
  }
  if (settings.preset === 'envoy' && (metricsTarget.traffic?.httpRoute ?? metricsTarget.traffic?.grpcRoute))
    throw failure('badInput', `${noSeries(window)}; ${ENVOY_GATEWAY_ADVICE}`);
  if (metricsTarget.slots?.blind)
    throw failure(
      'badInput',
      `${noSeries(window)}; check that the proxy is scraped, and that stable has had a request`,
    );
  return `${noSeries(window)} yet`;
}

/** In Istio's ambient mode a waypoint sends the copies, and there is no sidecar to report that they were received. */
async function checkReceiverReports(
  window: QueryWindow,
  settings: PrometheusSettings,
  mirrored: QueryWindow['metricsTarget'],
): Promise<string[]> {
  if (settings.preset !== 'istio' || 'reporter' in settings.labels) return [];
  const receiver = { ...settings, labels: { ...settings.labels, reporter: 'destination' } };
  const { presence } = selectorsOf(presetFor('istio', mirrored, settings), receiver, mirrored);
  if (await hasExisted(window, presence)) return [];
  return [
    'only a waypoint reports on this service, and it may not report copies; if the shadow gets no data, use the preset opentelemetry',
  ];
}

/** Throws if stable has the series that a canary step reads, but not those that a shadow step does. */
export async function checkCopies(window: QueryWindow, settings: PrometheusSettings): Promise<string[]> {
  const { metricsTarget, selectors } = window;
  if (!metricsTarget.hasShadow || settings.preset === 'none') return [];
  const mirrored = { ...metricsTarget, mirrored: true };
  const { presence } = selectorsOf(presetFor(settings.preset, mirrored, settings), settings, mirrored);
  if (presence === selectors.presence) return [];
  if (await hasExisted(window, presence)) return checkReceiverReports(window, settings, mirrored);
  const problem = `Prometheus has no live series for ${presence}, by which a shadow step is judged`;
  if (await exists(window, selectors.presence)) throw failure('badInput', problem);
  return [problem];
}

/** Runs the queries of a window once. Returns the warnings, and throws if the spec cannot work. */
export async function checkSeries(window: QueryWindow, settings: PrometheusSettings): Promise<string[]> {
  const { selectors } = window;
  if ([settings.stable, settings.candidate].some((cluster) => ENVOY_GATEWAY_RULE.test(cluster ?? '')))
    throw failure('badInput', ENVOY_GATEWAY_ADVICE);
  const [isLive, { sides, partErrors: faults }] = await Promise.all([
    exists(window, selectors.presence),
    readWindow(window),
    requireOneEnvironment(window),
  ]);
  if (faults.length > 0) throw faults[0];
  const warnings = (await Promise.all([checkEndpoints(window, isLive), checkGrpc(window)])).flat();
  if (!isLive) return [await explainNoSeries(window, settings), ...warnings];

  const { requests } = sides.candidate;
  // Slipway's gateway labels each request with its side, so with that preset such requests are an earlier release's.
  const alreadyServed =
    settings.preset !== 'gateway' && requests > 0
      ? [
          `${selectors.candidate} already served ${plural(requests, 'request')} in the last minute, and such requests will be judged too`,
        ]
      : [];
  return [
    ...alreadyServed,
    ...warnings,
    ...(await Promise.all([checkInstances(window, settings), checkAttempts(window)])).flat(),
  ];
}
