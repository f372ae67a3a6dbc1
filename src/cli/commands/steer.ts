// The commands that steer a release in progress: promote, approve, accept, rollback, pause, resume, override and mirror.

import { SlipwayError } from '../../common/errors.js';
import { oneLine } from '../../common/format.js';
import { stoppedAtOf } from '../../release/audit.js';
import type { ReleaseStatus } from '../../release/status.js';
import type { Command } from '../../runs/commands.js';
import { type CommandName, workflowIdOf } from '../../runs/names.js';
import { isQueuedId, readQueue } from '../../runtime/client/queue.js';
import { MissingKeyError } from '../../runtime/payload-codec.js';
import { currentActor } from '../actor.js';
import { EXIT, printMessage, printResult } from '../output.js';
import { RELEASE_VIEW } from '../run-views.js';
import { type ClientFlags, withClient } from '../with-client.js';
import { abort } from './abort.js';

const DONE: Record<Exclude<CommandName, 'accept'>, string> = {
  promote: 'will be promoted as soon as the candidate is ready',
  approve: 'is approved',
  rollback: 'is rolled back: all traffic is on stable',
  pause: 'is paused',
  resume: 'is resumed',
  override: 'may raise its weight in spite of any freeze or schedule',
  mirror: 'will copy the new percentage for the rest of this step',
};

/** Says what was accepted. A leader of waves only passes the command on, so its audit entry is all that it has yet. */
function acceptedLines({ service, version, audit, waves, phase, differences }: ReleaseStatus): string[] {
  const entry = audit.findLast(({ action }) => action === 'accept');
  if (waves) return [oneLine(`${service} ${version}: accepted: ${entry?.reason}`, 1000)];
  const list = (titles: string[] = []): string[] => titles.map((title) => `  ${oneLine(title)}`);
  const open = list(differences?.open);
  return [
    `${service} ${version} ${phase === 'paused' ? 'stays paused until it is resumed' : 'goes on'}. Accepted for this release:`,
    ...list(differences?.accepted.at(-1)?.causes),
    ...(open.length > 0 ? [`Not accepted, so read \`slipway report ${service}\` again:`, ...open] : []),
  ];
}

export async function run(
  name: CommandName,
  service: string,
  flags: ClientFlags & Command & { direct?: string },
): Promise<number> {
  const { direct } = flags;
  if (direct !== undefined) return (await import('./rollback-direct.js')).run(service, { ...flags, direct });
  try {
    return await steerThroughTemporal(name, service, flags);
  } catch (error) {
    const cannotGetThrough =
      error instanceof MissingKeyError || (error instanceof SlipwayError && error.code === 'unavailable');
    if (name !== 'rollback' || !cannotGetThrough) throw error;
    const advice = `To take users off a candidate now, run \`slipway rollback ${service} --direct SPEC\`.`;
    throw new SlipwayError(error.code, `${error.message} ${advice}`, { cause: error });
  }
}

function steerThroughTemporal(name: CommandName, service: string, flags: ClientFlags & Command): Promise<number> {
  const { by = currentActor(), reason, release, step, percent, seen } = flags;
  return withClient(flags, async (client, session) => {
    const holder = release ? undefined : await session.describe(workflowIdOf(service));
    if (holder?.type === 'drill' && holder.status.name === 'RUNNING') {
      // `rollback` also aborts a drill, because someone in a hurry should not have to know what holds the service.
      if (name === 'rollback') return abort(client, service, flags);
      throw new SlipwayError(
        'bad-input',
        `${service} is held by a drill, which takes only \`slipway abort ${service}\`.`,
      );
    }
    const queued = name === 'rollback' ? ((await readQueue(session, service)) ?? []) : [];
    const status = await client.steer(service, name, { by, reason, release, step, percent, seen });
    if (status.outcome === 'not-restored') {
      printResult(flags, status, [RELEASE_VIEW.sentence(status)]);
      return EXIT['not-restored'];
    }
    if (isQueuedId(status.id)) {
      printResult(flags, status, [RELEASE_VIEW.sentence(status)]);
      return 0;
    }
    const dropped = queued.filter(({ queuedAt }) => queuedAt <= (stoppedAtOf(status.audit) ?? ''));
    if (dropped.length > 0)
      printMessage(`These queued versions will not start: ${dropped.map(({ version }) => version).join(', ')}`);
    if (name === 'accept') {
      printResult(flags, status, acceptedLines(status));
      return 0;
    }
    const caveat = name === 'approve' && status.phase === 'paused' ? ', but stays paused until it is resumed' : '';
    printResult(flags, status, [`${service} ${status.version} ${DONE[name]}${caveat}.`]);
    return 0;
  });
}
