import { textTable } from '../report/terminal.js';
import type { ListOptions, ReleaseListing } from '../runtime/client/list.js';
import { answer } from './output.js';
import { type ClientFlags, withClient } from './with-client.js';

const COLUMNS = ['Service', 'Version', 'Phase', 'Weight', 'Started (UTC)', 'By'];

function row({ service, version, phase, weight, startedAt, by }: ReleaseListing): string[] {
  return [service, version, phase, weight === null ? '' : `${weight}%`, startedAt.slice(0, 19).replace('T', ' '), by];
}

export function run(flags: ClientFlags & ListOptions): Promise<number> {
  return withClient(flags, async (client) => {
    const releases = await client.list({ service: flags.service, limit: flags.limit });
    answer(flags, { releases }, releases.length > 0 ? textTable([COLUMNS, ...releases.map(row)]) : ['No releases.']);
    return 0;
  });
}
