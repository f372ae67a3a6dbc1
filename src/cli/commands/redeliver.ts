import { refuse } from '../../common/errors.js';
import { formatCount, oneLine, plural } from '../../common/format.js';
import type { WriteStatus } from '../../redeliver/write.js';
import { textTable } from '../../report/terminal.js';
import type { SlipwayClient } from '../../runtime/client/client.js';
import { currentActor } from '../actor.js';
import { printResult } from '../output.js';
import { type ClientFlags, withClient } from '../with-client.js';

const COLUMNS = ['Write', 'State', 'Accepted (UTC)', 'Request', 'Why'];

interface Flags extends ClientFlags {
  dead?: boolean;
  retry?: boolean;
  drop?: boolean;
  limit: number;
  by?: string;
  reason?: string;
}

const row = ({ id, state, acceptedAt, method, path, reason = '' }: WriteStatus): string[] => [
  id,
  state,
  acceptedAt.slice(0, 19).replace('T', ' '),
  oneLine(`${method} ${path}`, 60),
  oneLine(reason),
];

async function show({ writes: client }: SlipwayClient, route: string, flags: Flags): Promise<void> {
  const { writes, problems } = await client.list(route);
  const dead = writes.filter(({ state }) => state === 'dead');
  const queued = writes.filter(({ state }) => state === 'queued');
  const chosen = flags.dead ? dead : [...dead, ...queued];
  const shown = chosen.slice(0, flags.limit);
  printResult(flags, { route, queued: queued.length, dead: dead.length, problems, writes: shown }, [
    `Route ${route} has ${plural(queued.length, 'queued write')} and ${plural(dead.length, 'dead letter')}.`,
    ...(writes.length === 0
      ? ['Temporal was asked, and it cannot tell whether a gateway has a route of that name.']
      : []),
    ...problems.slice(0, 5).map((problem) => `Waiting, because ${oneLine(problem)}`),
    ...(shown.length > 0 ? ['', ...textTable([COLUMNS, ...shown.map(row)])] : []),
    ...(chosen.length > shown.length ? [`And ${formatCount(chosen.length - shown.length)} more; see --limit.`] : []),
  ]);
}

export function run(route: string, ids: string[], flags: Flags): Promise<number> {
  const action = (['retry', 'drop'] as const).find((name) => flags[name]);
  const hasIds = ids.length > 0;
  if (!action && hasIds) refuse('Say what to do with these writes: --retry or --drop.');
  if (action && hasIds === Boolean(flags.dead))
    refuse(`--${action} needs either the ids of writes, or --dead for all dead letters.`);
  return withClient(flags, async (client) => {
    if (!action) return show(client, route, flags).then(() => 0);
    const done = await client.writes[action](route, flags.dead ? 'dead' : ids, {
      by: flags.by ?? currentActor(),
      reason: flags.reason,
    });
    const count = plural(done.length, 'write');
    printResult(flags, { route, [action === 'retry' ? 'retried' : 'dropped']: done }, [
      action === 'retry' ? `Queued ${count} again.` : `Dropped ${count}.`,
    ]);
    return 0;
  });
}
