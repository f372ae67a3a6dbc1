// Preflight for a preset: whether its series are there, are one service's, and show all that the spec relies on.
import { plural } from '../../../src/common/format.js';
import type { PrometheusSettings } from '../../../src/spec/service/metrics.js';
import { failure } from '../../failures.js';
import { grpcUnseen, mayHideGrpc, wholeOnly } from '../blind-spots.js';
import { narrowed } from './queries.js';
import type { Source, Span } from './span.js';
import { readWindow } from './window.js';

export const noSeries = ({ preset, selectors }: Omit<Source, 'api'>): string =>
  `Prometheus has no live series for ${preset.buckets}${selectors.both}`;

const exists = async ({ ask }: Span, series: string): Promise<boolean> => (await ask(`count(${series})`)).length > 0;

async function refuseEnvironments({ ask, preset, selectors }: Span): Promise<void> {
  const label = preset.environmentLabel;
  if (!label) return;
  const environments = await ask(`count by (${label}) (${selectors.presence})`);
  const names = environments.map(({ labels }) => labels[label]).filter((name) => name && name !== preset.neither);
  if (names.length < 2) return;
  throw failure(
    'badInput',
    `the series have ${label} ${names.sort().join(' and ')}; choose one under metrics.prometheus.labels`,
  );
}

async function checkEndpoints(span: Span, isLive: boolean): Promise<string[]> {
  const { preset, selectors, subject } = span;
  const lacking = (what: string): string[] => [
    wholeOnly(subject, `${what}; if a label holds the route, name it in metrics.prometheus.routeLabel`),
  ];
  if (!preset.endpoints) return lacking(`no route label is known for ${preset.requests}`);
  if (preset.partsComeLate || !isLive) return [];
  const { requests, label } = preset.endpoints;
  const [counted, timed] = await Promise.all(
    [requests + selectors.both, selectors.presence].map((series) => exists(span, narrowed(series, [label, '!=', '']))),
  );
  if (!counted) return lacking(`${requests} has no label ${label}`);
  return timed ? [] : [`${preset.buckets} has no label ${label}, so latency is not judged by endpoint`];
}

async function checkInstances(span: Span, { instanceLabel }: PrometheusSettings): Promise<string[]> {
  const { preset, selectors } = span;
  if (!instanceLabel || preset.partsComeLate) return [];
  return (await exists(span, narrowed(preset.requests + selectors.both, [instanceLabel, '!=', ''])))
    ? []
    : [`${preset.requests} has no label ${instanceLabel}, so instances are not told apart`];
}

async function checkGrpc(span: Span): Promise<string[]> {
  const { grpc } = span.preset;
  if (!grpc) return [];
  if (!(await exists(span, narrowed(span.selectors.both, ...grpc.signs)))) {
    return grpc.mayHide ? [mayHideGrpc(grpc.why)] : [];
  }
  return [
    grpc.misleads
      ? grpcUnseen(span.subject, grpc.why)
      : `the service takes gRPC calls, and only a custom metric can judge them: ${grpc.why}`,
  ];
}

async function checkAttempts(span: Span): Promise<string[]> {
  const names = Object.values(span.preset.attempts ?? {});
  const found = await Promise.all(names.map((name) => exists(span, name + span.selectors.both)));
  const missing = names.filter((_, i) => !found[i]);
  return missing.length > 0 ? [`without ${missing.join(' and ')}, requests that hang cannot be counted`] : [];
}

/** Runs the queries of a window once. Returns what a person should know, and throws if the spec cannot work. */
export async function checkSeries(span: Span, settings: PrometheusSettings): Promise<string[]> {
  const { selectors } = span;
  const [isLive, { sides, faults }] = await Promise.all([
    exists(span, selectors.presence),
    readWindow(span),
    refuseEnvironments(span),
  ]);
  if (faults.length > 0) throw faults[0];
  const blindSpots = (await Promise.all([checkEndpoints(span, isLive), checkGrpc(span)])).flat();
  if (!isLive) return [`${noSeries(span)} yet`, ...blindSpots];

  const { requests } = sides.candidate;
  // Our own gateway says which side a request went to, so there it can only be an earlier release's.
  const elsewhere =
    settings.preset !== 'gateway' && requests > 0
      ? [
          `${selectors.candidate} already served ${plural(requests, 'request')} in the last minute, and such requests will be judged too`,
        ]
      : [];
  return [
    ...elsewhere,
    ...blindSpots,
    ...(await Promise.all([checkInstances(span, settings), checkAttempts(span)])).flat(),
  ];
}
