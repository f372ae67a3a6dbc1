// How the gateway stands now, for /health and /metrics. Only the process that leads knows it.
import { family as render } from '../../common/exposition.js';
import { BREAKER_STATES } from '../../resilience/breaker.js';
import { type Family, family } from '../metrics/traffic-metrics.js';
import type { GuardCounts } from '../proxy/admission-control.js';
import type { Outbox } from '../redeliver/outbox.js';
import type { Route } from '../routing/route.js';
import { SIDES } from '../routing/side.js';
import type { Helm } from './context.js';

type RouteCondition = GuardCounts & { sync?: ReturnType<Outbox['health']> };

const conditionOf = ({ commons }: Helm, route: Route): RouteCondition => ({
  ...commons.guardsOf(route).counts(),
  sync: commons.outbox.health(route.config.name),
});

/** A family's samples of one route, added up by the last of their labels. */
function countsIn(families: Family[], name: string, route: string): Record<string, number> | undefined {
  const counts: Record<string, number> = {};
  for (const sample of families.find((one) => one.name === name)?.samples ?? []) {
    const [, label, value] = (sample.startsWith(`{route="${route}",`) && /"([^"]*)"} (.*)$/.exec(sample)) || [];
    if (label) counts[label] = (counts[label] ?? 0) + Number(value);
  }
  return Object.keys(counts).length > 0 ? counts : undefined;
}

export async function healthOf(helm: Helm): Promise<object> {
  const { plane, crew, cache, reloader } = helm;
  const families = await crew.metrics();
  const routes = plane.routes.map((route) => {
    const { name } = route.config;
    const retries = countsIn(families, 'slipway_retries_total', name);
    return [
      name,
      { ...conditionOf(helm, route), retries, cache: countsIn(families, 'slipway_cache_requests_total', name) },
    ];
  });
  const store = plane.front.caches.length > 0 ? cache.health() : undefined;
  return { workers: crew.size, config: reloader.health(), cache: store, routes: Object.fromEntries(routes) };
}

function routeFamilies(helm: Helm): Family[] {
  const all = helm.plane.routes.map((route) => ({
    route,
    labels: `route="${route.config.name}"`,
    ...conditionOf(helm, route),
  }));
  type One = (typeof all)[number];
  type Values = [labels: string, value: number | boolean | null | undefined][];
  const measure =
    (type: string) =>
    (name: string, help: string, of: (one: One) => Values): Family =>
      family(
        name,
        type,
        help,
        all.flatMap((one) =>
          of(one).flatMap(([more, value]) =>
            value === undefined || value === null ? [] : `{${one.labels}${more}} ${Number(value)}`,
          ),
        ),
      );
  const [gauge, counter] = [measure('gauge'), measure('counter')];
  const sides = <T>(
    counts: Partial<Record<string, T>> | undefined,
    of: (labels: string, counts: T) => Values,
  ): Values => SIDES.flatMap((side) => (counts?.[side] ? of(`,side="${side}"`, counts[side]) : []));
  const ratio = (percent: number | null): number | null => (percent === null ? null : percent / 100);
  return [
    gauge('slipway_candidate_weight', 'The percentage of requests that go to the candidate.', ({ route }) => [
      ['', route.weight],
    ]),
    gauge(
      'slipway_upstream_healthy',
      'Whether health checks find an instance healthy.',
      ({ route: { config, stable } }) =>
        Object.entries(config.health ? { stable: stable.upstreams, backup: stable.backups } : {}).flatMap(
          ([pool, members]): Values =>
            members.map(({ origin, healthy }) => [`,pool="${pool}",upstream=${JSON.stringify(origin)}`, healthy]),
        ),
    ),
    gauge('slipway_faults', 'Faults that drills have in effect.', ({ route }) => [['', route.faults.active.length]]),
    gauge('slipway_breaker_state', '1 for the state that a breaker is in.', ({ breaker }) =>
      sides(breaker, (side, { state }) => BREAKER_STATES.map((one) => [`${side},state="${one}"`, one === state])),
    ),
    gauge('slipway_breaker_failure_ratio', 'The share of failures in its window.', ({ breaker }) =>
      sides(breaker, (side, { failureRate }) => [[side, ratio(failureRate)]]),
    ),
    gauge('slipway_breaker_slow_ratio', 'The share of slow calls in its window.', ({ breaker }) =>
      sides(breaker, (side, { slowCallRate }) => [[side, ratio(slowCallRate)]]),
    ),
    counter('slipway_breaker_openings_total', 'How often a breaker has opened.', ({ breaker }) =>
      sides(breaker, (side, { opened }) => [[side, opened]]),
    ),
    gauge('slipway_bulkhead_requests', 'Requests in a bulkhead, and waiting for it.', ({ bulkhead }) =>
      sides(bulkhead, (side, { active, waiting }) => [
        [`${side},state="active"`, active],
        [`${side},state="waiting"`, waiting],
      ]),
    ),
    gauge('slipway_sync_available', 'Whether writes can be queued.', ({ sync }) => [['', sync?.available]]),
    gauge('slipway_sync_writes', 'Writes that are held, dead letters included.', ({ sync }) => [['', sync?.held]]),
    gauge('slipway_sync_dead_letters', 'Writes that wait for a person.', ({ sync }) => [['', sync?.dead]]),
  ];
}

/** Prometheus's text format. */
export async function metricsOf(helm: Helm): Promise<string> {
  const { available, bytes } = helm.cache.health();
  const single = (name: string, help: string, value: number | boolean | undefined): Family =>
    family(name, 'gauge', help, value === undefined ? [] : [` ${Number(value)}`]);
  const families = [
    ...(await helm.crew.metrics()),
    ...routeFamilies(helm),
    single('slipway_cache_available', "Whether the cache's store answers.", available),
    single('slipway_cache_bytes', 'The memory that the cache holds.', bytes),
    single('slipway_config_valid', 'Whether the last reload was taken.', !helm.reloader.health().error),
    single('slipway_workers', 'Processes that serve traffic.', helm.crew.size),
  ];
  return families.map(({ name, type, help, samples }) => render(name, type, help, samples)).join('');
}
