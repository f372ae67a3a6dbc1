import { textTable } from '../../report/terminal.js';
import type { DrillListing, ReleaseListing } from '../../runtime/client/list.js';
import type { ListOptions } from '../../runtime/client/runs.js';
import { printResult } from '../output.js';
import { type ClientFlags, withClient } from '../with-client.js';

const COLUMNS = ['Service', 'Version', 'Phase', 'Weight', 'Started (UTC)', 'By'];

const DRILL_COLUMNS = ['Service', 'Drill', 'Phase', 'Started (UTC)', 'By'];

const when = (iso: string): string => iso.slice(0, 19).replace('T', ' ');

function row({ service, version, phase, weight, startedAt, by }: ReleaseListing): string[] {
  return [service, version, phase, weight === null ? '' : `${weight}%`, when(startedAt), by];
}

const drillRow = ({ service, drill, phase, startedAt, by }: DrillListing): string[] => [
  service,
  drill,
  phase,
  when(startedAt),
  by,
];

export function run(flags: ClientFlags & ListOptions): Promise<number> {
  return withClient(flags, async (client) => {
    const options = { service: flags.service, limit: flags.limit };
    const [releases, drills] = await Promise.all([client.list(options), client.drills.list(options)]);
    printResult(flags, { releases, drills }, [
      ...(releases.length > 0 ? textTable([COLUMNS, ...releases.map(row)]) : ['No releases.']),
      ...(drills.length > 0 ? ['', ...textTable([DRILL_COLUMNS, ...drills.map(drillRow)])] : []),
    ]);
    return 0;
  });
}
