import type { DrillStatus } from '../../availability/drill/status.js';
import { loadSpec } from '../../runtime/specs.js';
import { followWithProgress } from '../follow-run.js';
import { printMessage } from '../output.js';
import { DRILL_VIEW } from '../run-views.js';
import type { DemoEnvironment } from './environment.js';
import { startTraffic } from './traffic.js';

const REQUESTS_PER_SECOND = 100;

export const DRILLS = [
  { name: 'failover', description: 'Its gateway checks health, and has a backup.', expected: 'passed' },
  { name: 'no-failover', description: 'The same drill, with failover switched off.', expected: 'failed' },
] as const;

const stockSpec = (url: string, adminUrl: string): string => `service: stock
traffic:
  gateway: { admin: ["${adminUrl}"], route: stock }
probes:
  home: { http: { url: "${url}/products/1" } }
drills:
  lose-the-primary:
    probes: [home]
    fault: { gateway: { target: stable, effect: refuse } }
    duration: 3s
    steady: 1s
    expect: { failoverWithin: 1500ms, recoverWithin: 30s }
`;

export async function runDrills(
  { client, serve, gateway, write }: DemoEnvironment,
  signal: AbortSignal,
): Promise<DrillStatus[]> {
  const primary = await serve({ version: 'primary' });
  const backup = await serve({ version: 'backup' });
  const failover = { backup: backup.url, health: { path: '/health', interval: '200ms' } };
  const results: DrillStatus[] = [];
  for (const { name, description } of DRILLS) {
    printMessage(`\nDrilling the loss of the stock service's primary. ${description}`);
    const { url, adminUrl } = await gateway(name, {
      name: 'stock',
      upstream: primary.url,
      ...(name === 'failover' && failover),
    });
    const spec = await loadSpec(await write(`${name}.yaml`, stockSpec(url, adminUrl)));
    const users = startTraffic(url, REQUESTS_PER_SECOND);
    const { id } = await client.drills.start({ spec, name: 'lose-the-primary', by: 'the demo' });
    const result = await followWithProgress(DRILL_VIEW, client, spec.service, { id, signal }).finally(users.stop);
    printMessage(DRILL_VIEW.sentence(result));
    results.push(result);
  }
  return results;
}
