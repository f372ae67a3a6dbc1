import { aggregateHealth } from '../../src/availability/health.js';

/** The `probes` section of a spec, with an HTTP probe of each name. Nothing calls their URLs. */
export const probesNamed = (...names) =>
  Object.fromEntries(names.map((name) => [name, { http: { url: `http://${name}.test` } }]));

/** Stubs `runProbes`. A probe is down while its name is in the set that this returns. */
export function stubProbes(temporal) {
  const down = new Set();
  const componentOf = (name) => ({
    name,
    critical: true,
    ms: 1,
    ...(down.has(name) ? { status: 'DOWN', detail: 'answered 500' } : { status: 'UP' }),
  });
  temporal.activities.runProbes = (probes) => aggregateHealth(Object.keys(probes).map(componentOf));
  return down;
}
