// The metrics by endpoint and by instance, which a route has only while a release holds it.

import type { MetricFamily, MetricSample } from '../../common/prometheus-text.js';
import type { Route } from '../routing/route.js';
import { SIDE_NAMES } from '../routing/side.js';
import { counterFamily, histogramFamily, histogramSamples, samplesBy } from './samples.js';

const BREAKDOWNS = [
  {
    by: 'endpoints',
    label: 'endpoint',
    requests: 'slipway_endpoint_requests_total',
    duration: 'slipway_endpoint_duration_seconds',
  },
  {
    by: 'instances',
    label: 'upstream',
    requests: 'slipway_instance_requests_total',
    duration: 'slipway_instance_duration_seconds',
  },
] as const;

export function breakdownMetrics(routes: Route[]): MetricFamily[] {
  return BREAKDOWNS.flatMap(({ by, label, requests, duration }) => {
    const parts = routes.flatMap((route) =>
      SIDE_NAMES.flatMap((side) =>
        [...(route[side].stats.breakdown?.[by] ?? [])].map(([name, histogram]) => ({
          labels: { route: route.config.name, side, [label]: name },
          histogram,
        })),
      ),
    );
    return [
      counterFamily(
        requests,
        `Finished attempts during a release, by ${label}.`,
        parts.flatMap(({ labels, histogram }) => samplesBy(labels, 'code', histogram.statuses)),
      ),
      histogramFamily(
        duration,
        `Time to the end of the reply during a release, by ${label}.`,
        parts.flatMap(({ labels, histogram }) => histogramSamples(labels, histogram)),
      ),
    ];
  });
}

/** Drops the samples by endpoint and by instance of each route that no release holds any more. */
export function withoutEndedReleases(families: MetricFamily[], routes: Route[]): MetricFamily[] {
  const names: string[] = BREAKDOWNS.flatMap(({ requests, duration }) => [requests, duration]);
  const heldRoutes = routes.filter(({ leased }) => leased).map(({ config }) => config.name);
  const isHeld = ({ labels }: MetricSample): boolean => heldRoutes.includes(String(labels?.route));
  return families.map((family) =>
    names.includes(family.name) ? { ...family, samples: family.samples.filter(isHeld) } : family,
  );
}
