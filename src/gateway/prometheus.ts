import { toFigures } from '../common/format.js';
import type { Route } from './route.js';
import { BUCKETS_PER_DOUBLING, LATENCY_BOUNDS, type Tally } from './tally.js';

/** Every fourth bound: 38 series a side, each bound 1.41 times the last. */
const EXPORTED_EVERY = BUCKETS_PER_DOUBLING / 2;

function histogram(labels: string, { buckets, totalMs }: Tally): string[] {
  const lines: string[] = [];
  let count = 0;
  buckets.forEach((inBucket, i) => {
    count += inBucket;
    const bound = LATENCY_BOUNDS[i];
    const le = bound === undefined ? '+Inf' : toFigures(bound / 1000, 5);
    if (bound === undefined || i % EXPORTED_EVERY === 0) lines.push(`_bucket{${labels},le="${le}"} ${count}`);
  });
  return [...lines, `_sum{${labels}} ${totalMs / 1000}`, `_count{${labels}} ${count}`];
}

const family = (name: string, type: string, help: string, samples: string[]): string =>
  [`# HELP ${name} ${help}`, `# TYPE ${name} ${type}`, ...samples.map((sample) => name + sample), ''].join('\n');

/** Prometheus's text format. Route names need no escaping: the config allows no quote or backslash in them. */
export function renderMetrics(routes: Route[]): string {
  const perSide = (samples: (labels: string, tally: Tally) => string[]): string[] =>
    routes.flatMap((route) =>
      (['stable', 'candidate'] as const).flatMap((side) =>
        samples(`route="${route.config.name}",side="${side}"`, route[side].tally),
      ),
    );
  return [
    family(
      'slipway_requests_total',
      'counter',
      'Finished requests.',
      perSide((labels, { statuses }) => [...statuses].map(([code, count]) => `{${labels},code="${code}"} ${count}`)),
    ),
    family('slipway_request_duration_seconds', 'histogram', 'Time to the end of the reply.', perSide(histogram)),
    family(
      'slipway_requests_in_flight',
      'gauge',
      'Open requests.',
      perSide((labels, { open }) => [`{${labels}} ${open.size}`]),
    ),
    family(
      'slipway_candidate_weight',
      'gauge',
      'The percentage of requests that go to the candidate.',
      routes.map(({ config, weight }) => `{route="${config.name}"} ${weight}`),
    ),
  ].join('');
}
