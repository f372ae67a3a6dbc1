import { parseSpec } from '#slipway/src/index.js';
import { until } from './helpers.mjs';
import { backend, call } from './servers.mjs';
import { reacher } from './world.mjs';

export const REFUSE = { gateway: { target: 'stable', effect: 'refuse' } };
/** Drill settings for a fault that outlasts any test. */
export const LONG = { duration: '10m', lease: '30s' };

/** Returns the means to run a drill named `d` in a world. Its probe `home` calls the world's gateway. */
export function withDrill(w, settings, sections = {}) {
  const { client, service } = w;
  const spec = {
    ...w.spec,
    ...sections,
    probes: { home: { http: { url: w.gateway.url } }, ...sections.probes },
    drills: { d: { probes: ['home'], fault: REFUSE, duration: '3s', steady: '1s', ...settings } },
  };
  const file = w.files.write('drill.json', spec);
  const request = () => ({ spec: parseSpec(spec), name: 'd', by: 'ci' });
  return {
    spec,
    file,
    request,
    start: () => client.drills.start(request()),
    outcome: () => client.drills.follow(service),
    run: () => client.drills.start(request()).then(({ id }) => client.drills.follow(service, { id })),
    cli: (...flags) => w.cli(['drill', file, 'd', ...flags]),
    reaches: reacher({ status: client.drills.report }, service),
    faults: async () => (await w.gateway.route('/instances')).faults,
    isServing: () => until('the service answers', async () => (await call(w.gateway.url)).status === 200),
  };
}

/** Creates a world with a drill. Its route has health checks and a backup, unless `route` replaces those settings. */
export async function drillWorld({ world, context }, settings, { route, spec, ...options } = {}) {
  const backup = await backend(context, 'backup', { delayMs: 0 });
  const failover = { backup: backup.url, health: { path: '/', interval: '200ms', timeout: '5s' } };
  const w = await world({ rate: 0, stable: { delayMs: 0 }, route: route ?? failover, ...options });
  return { w, drill: withDrill(w, settings, spec), backup };
}
