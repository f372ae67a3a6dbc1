// What each process counts by itself. Route names need no escaping: the config allows no quote or backslash in them.
import { toFigures } from '../../common/format.js';
import { sum } from '../../common/lists.js';
import type { Peers } from '../downstream/client-connections.js';
import type { ShadowCounts } from '../mirror/counts.js';
import type { Route } from '../routing/route.js';
import { SIDES, type Side } from '../routing/side.js';
import type { Counter } from './counter.js';
import { BUCKETS_PER_DOUBLING, type Histogram, LATENCY_BOUNDS } from './histogram.js';

/** Every fourth bound: 38 series a side, each bound 1.41 times the last. */
const EXPORTED_EVERY = BUCKETS_PER_DOUBLING / 2;
const BOUNDS_IN_SECONDS = LATENCY_BOUNDS.map((bound) => toFigures(bound / 1000, 5));

export interface Family {
  name: string;
  type: string;
  help: string;
  /** Each is its suffix and labels, then its value. */
  samples: string[];
}

export const family = (name: string, type: string, help: string, samples: string[]): Family => ({
  name,
  type,
  help,
  samples,
});

/** Adds up the samples that have the same name and labels. */
export function addUp(readings: Family[][]): Family[] {
  const families = new Map<string, Family & { values: Map<string, number> }>();
  for (const one of readings.flat()) {
    const { values } = families.get(one.name) ?? { values: new Map<string, number>() };
    families.set(one.name, { ...one, values });
    for (const sample of one.samples) {
      const series = sample.slice(0, sample.lastIndexOf(' '));
      values.set(series, (values.get(series) ?? 0) + Number(sample.slice(series.length)));
    }
  }
  return [...families.values()].map(({ name, type, help, values }) =>
    family(
      name,
      type,
      help,
      [...values].map(([series, value]) => `${series} ${value}`),
    ),
  );
}

function histogram(labels: string, { buckets, totalMs }: Histogram): string[] {
  const lines: string[] = [];
  let count = 0;
  buckets.forEach((inBucket, i) => {
    count += inBucket;
    const le = BOUNDS_IN_SECONDS[i] ?? '+Inf';
    if (le === '+Inf' || i % EXPORTED_EVERY === 0) lines.push(`_bucket{${labels},le="${le}"} ${count}`);
  });
  return [...lines, `_sum{${labels}} ${totalMs / 1000}`, `_count{${labels}} ${count}`];
}

const PART_METRICS = {
  endpoints: {
    label: 'endpoint',
    requests: 'slipway_endpoint_requests_total',
    duration: 'slipway_endpoint_duration_seconds',
  },
  instances: {
    label: 'upstream',
    requests: 'slipway_instance_requests_total',
    duration: 'slipway_instance_duration_seconds',
  },
};

const escaped = (value: string): string => value.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n');

function partFamilies(routes: Route[], kind: keyof typeof PART_METRICS): Family[] {
  const { label, requests, duration } = PART_METRICS[kind];
  const parts = routes.flatMap((route) =>
    SIDES.flatMap((side) =>
      [...(route[side].tally.parts?.[kind] ?? [])].map(([name, part]) => ({
        labels: `route="${route.config.name}",side="${side}",${label}="${escaped(name)}"`,
        part,
      })),
    ),
  );
  return [
    family(
      requests,
      'counter',
      `Finished attempts during a release, by ${label}.`,
      parts.flatMap(({ labels, part }) =>
        [...part.statuses].map(([code, count]) => `{${labels},code="${code}"} ${count}`),
      ),
    ),
    family(
      duration,
      'histogram',
      `Time to the end of the reply during a release, by ${label}.`,
      parts.flatMap(({ labels, part }) => histogram(labels, part)),
    ),
  ];
}

/** Leaves out the samples by endpoint and by instance of each route that no release holds. */
export function withoutEndedReleases(families: Family[], routes: Route[]): Family[] {
  const names = Object.values(PART_METRICS).flatMap(({ requests, duration }) => [requests, duration]);
  const held = routes.filter(({ leased }) => leased).map(({ config }) => `{route="${config.name}",`);
  const isHeld = (sample: string): boolean => held.some((labels) => sample.includes(labels));
  return families.map((one) => (names.includes(one.name) ? { ...one, samples: one.samples.filter(isHeld) } : one));
}

function shadowFamilies(routes: Route[]): Family[] {
  const perShadow = (samples: (labels: string, counts: ShadowCounts, inFlight: number) => string[]): string[] =>
    routes.flatMap(({ config, mirrors }) => {
      const open = mirrors.all.flatMap(({ shadows }) => shadows.map(({ upstream }) => upstream));
      return [...mirrors.counts].flatMap(([origin, counts]) => {
        const inFlight = sum(
          open.filter((upstream) => upstream.origin === origin).map((upstream) => upstream.inFlight),
        );
        return samples(`route="${config.name}",upstream=${JSON.stringify(origin)}`, counts, inFlight);
      });
    });
  const counter = (name: string, help: string, label: string, of: (counts: ShadowCounts) => Counter): Family =>
    family(
      name,
      'counter',
      help,
      perShadow((labels, counts) =>
        [...of(counts)].map(([value, count]) => `{${labels},${label}="${value}"} ${count}`),
      ),
    );
  return [
    counter('shadow_requests_total', 'Requests that were sampled for a copy.', 'result', ({ requests }) => requests),
    counter('shadow_errors_total', 'Copies that failed.', 'error_type', ({ errors }) => errors),
    counter('shadow_skipped_total', 'Sampled requests that were not copied.', 'reason', ({ skipped }) => skipped),
    counter(
      'shadow_comparisons_total',
      "Copies, by how their reply compared with stable's.",
      'result',
      ({ comparisons }) => comparisons,
    ),
    counter(
      'shadow_uncompared_total',
      'Copies whose reply was not compared.',
      'reason',
      ({ uncompared }) => uncompared,
    ),
    family(
      'shadow_repeats_total',
      'counter',
      'Requests that stable was sent twice.',
      perShadow((labels, { repeats }) => [`{${labels}} ${repeats}`]),
    ),
    family(
      'shadow_latency_seconds',
      'histogram',
      "Time to the end of a copy's reply.",
      perShadow((labels, { latency }) => histogram(labels, latency)),
    ),
    family(
      'shadow_requests_in_flight',
      'gauge',
      'Open copies.',
      perShadow((labels, _, inFlight) => [`{${labels}} ${inFlight}`]),
    ),
  ];
}

export function trafficFamilies(routes: Route[], peers: Peers): Family[] {
  const perRoute = (samples: (labels: string, route: Route) => string[]): string[] =>
    routes.flatMap((route) => samples(`route="${route.config.name}"`, route));
  const perSide = (samples: (labels: string, side: Side) => string[]): string[] =>
    perRoute((labels, route) => SIDES.flatMap((side) => samples(`${labels},side="${side}"`, route[side])));
  const by = (labels: string, label: string, counts: Map<string | number, number>): string[] =>
    [...counts].map(([value, count]) => `{${labels && `${labels},`}${label}="${value}"} ${count}`);
  return [
    family(
      'slipway_requests_total',
      'counter',
      'Finished attempts at each side.',
      perSide((labels, { tally }) => by(labels, 'code', tally.statuses)),
    ),
    family(
      'slipway_request_duration_seconds',
      'histogram',
      'Time to the end of the reply.',
      perSide((labels, { tally }) => histogram(labels, tally)),
    ),
    family(
      'slipway_requests_in_flight',
      'gauge',
      'Open attempts.',
      perSide((labels, { tally }) => [`{${labels}} ${tally.open.size}`]),
    ),
    family(
      'slipway_replies_total',
      'counter',
      'What clients got, and what made it.',
      perRoute((labels, { replies }) =>
        replies.list().map(({ source, status, count }) => `{${labels},source="${source}",code="${status}"} ${count}`),
      ),
    ),
    family(
      'slipway_refusals_total',
      'counter',
      'Requests that a policy or the queue refused.',
      perRoute((labels, { refusals }) => by(labels, 'policy', refusals)),
    ),
    family(
      'slipway_retries_total',
      'counter',
      'Retries that were made, and those that the budget did not allow.',
      perSide((labels, { retry }) => {
        const counts = retry?.counts();
        return counts
          ? [`{${labels},result="made"} ${counts.retries}`, `{${labels},result="over-budget"} ${counts.overBudget}`]
          : [];
      }),
    ),
    family(
      'slipway_cache_requests_total',
      'counter',
      'Requests that the cache took, by how they were answered.',
      perRoute((labels, { cache, cacheResults }) => (cache ? by(labels, 'result', cacheResults) : [])),
    ),
    family(
      'slipway_deadline_refusals_total',
      'counter',
      'Requests that came with no time left.',
      perRoute((labels, { spent }) => [`{${labels}} ${spent}`]),
    ),
    family('slipway_connections', 'gauge', 'Open connections from clients.', [` ${peers.size}`]),
    family(
      'slipway_limits_exceeded_total',
      'counter',
      'Requests and connections that were cut off at a limit.',
      by('', 'limit', peers.limited),
    ),
    ...partFamilies(routes, 'endpoints'),
    ...partFamilies(routes, 'instances'),
    ...shadowFamilies(routes),
  ];
}
