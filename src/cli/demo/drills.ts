import type { DrillStatus } from '../../availability/drill/status.js';
import { loadSpec } from '../../spec/service/load.js';
import { followAloud } from '../following.js';
import { say } from '../output.js';
import { DRILL } from '../views.js';
import type { Stage } from './stage.js';
import { startUsers } from './users.js';

const REQUESTS_PER_SECOND = 100;

export const DRILLS = [
  { name: 'failover', story: 'Its gateway checks health, and has a backup.', expected: 'passed' },
  { name: 'no-failover', story: 'The same drill, with failover switched off.', expected: 'failed' },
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

export async function playDrills(
  { client, serve, gateway, write }: Stage,
  signal: AbortSignal,
): Promise<DrillStatus[]> {
  const [primary, backup] = [await serve({ version: 'primary' }), await serve({ version: 'backup' })];
  const failover = { backup: backup.url, health: { path: '/health', interval: '200ms' } };
  const results: DrillStatus[] = [];
  for (const { name, story } of DRILLS) {
    say(`\nDrilling the loss of the stock service's primary. ${story}`);
    const { url, adminUrl } = await gateway(name, {
      name: 'stock',
      upstream: primary.url,
      ...(name === 'failover' && failover),
    });
    const spec = await loadSpec(await write(`${name}.yaml`, stockSpec(url, adminUrl)));
    const users = startUsers(url, REQUESTS_PER_SECOND);
    const { id } = await client.drills.start({ spec, name: 'lose-the-primary', by: 'the demo' });
    const result = await followAloud(DRILL, client, spec.service, { id, signal }).finally(users.stop);
    say(DRILL.sentence(result));
    results.push(result);
  }
  return results;
}
