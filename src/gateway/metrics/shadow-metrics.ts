// The metrics of mirrored requests, by route and by shadow instance, as one process counts them.

import { sum } from '../../common/lists.js';
import type { MetricFamily, MetricSample } from '../../common/prometheus-text.js';
import type { Route } from '../routing/route.js';
import { counterFamily, gaugeFamily, histogramFamily, histogramSamples, samplesBy } from './samples.js';

export function shadowMetrics(routes: Route[]): MetricFamily[] {
  const shadows = routes.flatMap(({ config, mirrors }) => {
    const upstreams = mirrors.all.flatMap(({ instances }) => instances.map(({ upstream }) => upstream));
    return [...mirrors.counts].map(([origin, counts]) => ({
      labels: { route: config.name, upstream: origin },
      counts,
      inFlight: sum(upstreams.filter((upstream) => upstream.origin === origin).map(({ inFlight }) => inFlight)),
    }));
  });
  const by = (
    label: string,
    counter: 'requests' | 'errors' | 'skipped' | 'comparisons' | 'uncompared',
  ): MetricSample[] => shadows.flatMap(({ labels, counts }) => samplesBy(labels, label, counts[counter]));
  return [
    counterFamily('shadow_requests_total', 'Requests that were sampled for a copy.', by('result', 'requests')),
    counterFamily('shadow_errors_total', 'Copies that failed.', by('error_type', 'errors')),
    counterFamily('shadow_skipped_total', 'Sampled requests that were not copied.', by('reason', 'skipped')),
    counterFamily(
      'shadow_comparisons_total',
      "Copies, by how their reply compared with stable's.",
      by('result', 'comparisons'),
    ),
    counterFamily('shadow_uncompared_total', 'Copies whose reply was not compared.', by('reason', 'uncompared')),
    counterFamily(
      'shadow_repeats_total',
      'Requests that stable was sent twice.',
      shadows.map(({ labels, counts }) => ({ labels, value: counts.repeats })),
    ),
    histogramFamily(
      'shadow_latency_seconds',
      "Time to the end of a copy's reply.",
      shadows.flatMap(({ labels, counts }) => histogramSamples(labels, counts.latency)),
    ),
    gaugeFamily(
      'shadow_requests_in_flight',
      'Open copies.',
      shadows.map(({ labels, inFlight }) => ({ labels, value: inFlight })),
    ),
  ];
}
