// The metrics of requests and connections, as one process counts them.

import type { Labels, MetricFamily, MetricSample } from '../../common/prometheus-text.js';
import type { ClientConnections } from '../downstream/client-connections.js';
import type { Route } from '../routing/route.js';
import { type RouteSide, SIDE_NAMES } from '../routing/side.js';
import { counterFamily, gaugeFamily, histogramFamily, histogramSamples, samplesBy } from './samples.js';

export const RETRIES_METRIC = 'slipway_retries_total';
export const CACHE_REQUESTS_METRIC = 'slipway_cache_requests_total';

export function trafficMetrics(routes: Route[], connections: ClientConnections): MetricFamily[] {
  const perRoute = (samplesOf: (labels: Labels, route: Route) => MetricSample[]): MetricSample[] =>
    routes.flatMap((route) => samplesOf({ route: route.config.name }, route));
  const perSide = (samplesOf: (labels: Labels, side: RouteSide) => MetricSample[]): MetricSample[] =>
    perRoute((labels, route) => SIDE_NAMES.flatMap((side) => samplesOf({ ...labels, side }, route[side])));
  return [
    counterFamily(
      'slipway_requests_total',
      'Finished attempts at each side.',
      perSide((labels, { stats }) => samplesBy(labels, 'code', stats.statuses)),
    ),
    histogramFamily(
      'slipway_request_duration_seconds',
      'Time to the end of the reply.',
      perSide((labels, { stats }) => histogramSamples(labels, stats)),
    ),
    gaugeFamily(
      'slipway_requests_in_flight',
      'Open attempts.',
      perSide((labels, { stats }) => [{ labels, value: stats.inFlight.size }]),
    ),
    counterFamily('slipway_replies_total', 'What clients got, and what made it.', perRoute(replySamples)),
    counterFamily(
      'slipway_refusals_total',
      'Requests that a policy or the queue refused.',
      perRoute((labels, { stats }) => samplesBy(labels, 'policy', stats.refusals)),
    ),
    counterFamily(
      RETRIES_METRIC,
      'Retries that were made, and those that the budget did not allow.',
      perSide(retrySamples),
    ),
    counterFamily(
      CACHE_REQUESTS_METRIC,
      'Requests that the cache took, by how they were answered.',
      perRoute((labels, { cache, stats }) => (cache ? samplesBy(labels, 'result', stats.cacheResults) : [])),
    ),
    counterFamily(
      'slipway_auth_checks_total',
      'Checks with an auth service, by how they ended.',
      perRoute((labels, { auth, stats }) => (auth ? samplesBy(labels, 'result', stats.authChecks) : [])),
    ),
    counterFamily(
      'slipway_deadline_refusals_total',
      'Requests that came with no time left.',
      perRoute((labels, { stats }) => [{ labels, value: stats.deadlineRefusals }]),
    ),
    gaugeFamily('slipway_connections', 'Open connections from clients.', [{ value: connections.size }]),
    counterFamily(
      'slipway_limits_exceeded_total',
      'Requests and connections that were cut off at a limit.',
      samplesBy({}, 'limit', connections.limitsExceeded),
    ),
  ];
}

function replySamples(labels: Labels, { stats }: Route): MetricSample[] {
  return stats
    .replies()
    .map(({ source, status, count }) => ({ labels: { ...labels, source, code: status }, value: count }));
}

function retrySamples(labels: Labels, { retry }: RouteSide): MetricSample[] {
  if (!retry) return [];
  const { retries, overBudget } = retry.counts();
  return [
    { labels: { ...labels, result: 'made' }, value: retries },
    { labels: { ...labels, result: 'over-budget' }, value: overBudget },
  ];
}
