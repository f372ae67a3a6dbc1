import { WorkflowNotFoundError, WorkflowUpdateFailedError } from '@temporalio/client';
import { messageOf, SlipwayError } from '../../common/errors.js';
import type { Command } from '../../release/commands.js';
import type { ReleaseStatus } from '../../release/status.js';
import { promotedIn } from '../../release/waves.js';
import type { CommandName } from '../../runs/names.js';
import { follow, look } from './look.js';
import { firstRunOf, latestRun, memoOf } from './runs.js';
import type { Session } from './session.js';

const VERBS: Partial<Record<CommandName, string>> = { rollback: 'roll back', mirror: 'change the mirror of' };

const refused = (name: CommandName, service: string, why: string): SlipwayError =>
  new SlipwayError('bad-input', `Cannot ${VERBS[name] ?? name} ${service}: ${why}.`);

const GOING_BACK = 'To go back, release the old version again, and `slipway promote` it';

/** Whoever asked for a rollback must not be left to think that a promoted wave has gone back too. */
function whollyBack(status: ReleaseStatus): ReleaseStatus {
  const kept = promotedIn(status.waves).join(', ');
  if (!kept || status.outcome === 'not-restored') return status;
  const why = `${status.version} was already promoted in ${kept}, and stays there. Elsewhere traffic is on stable`;
  throw refused('rollback', `all of ${status.service}`, `${why}. ${GOING_BACK}`);
}

/** By signal, which Temporal keeps even when no worker is alive. Returns once traffic is off the candidate. */
async function rollBack(
  session: Session,
  workflowId: string,
  service: string,
  command: Command,
): Promise<ReleaseStatus> {
  await session.call(({ workflow }) => workflow.getHandle(workflowId).signal('rollback', command));
  try {
    const until = ({ audit }: ReleaseStatus): boolean => audit.some(({ action }) => action === 'restored');
    return await follow(session, service, { id: command.release, until });
  } catch (error) {
    if (!(error instanceof SlipwayError)) throw error;
    throw new SlipwayError(error.code, `The rollback is recorded, but not yet carried out. ${error.message}`);
  }
}

/** By update, so that the answer says whether the command applied. It is tied to the step that was just seen. */
async function request(
  session: Session,
  workflowId: string,
  service: string,
  name: CommandName,
  command: Command,
): Promise<ReleaseStatus> {
  const { status, unattended } = await look(session, service, command.release);
  if (unattended) throw session.noWorker(`The ${name} command was not sent.`, unattended.taskQueue);
  const pinned = { ...command, step: command.step ?? (name === 'approve' ? status.step : undefined) };
  return session.call(
    ({ workflow }) => workflow.getHandle(workflowId).executeUpdate<ReleaseStatus, [Command]>(name, { args: [pinned] }),
    15_000,
  );
}

export async function steer(
  session: Session,
  service: string,
  name: CommandName,
  command: Command,
): Promise<ReleaseStatus> {
  const run = await latestRun(session, service);
  const [id, version] = [firstRunOf(run), memoOf(run)?.version];
  if (command.release !== undefined && command.release !== id && command.release !== version) {
    throw refused(name, service, `its latest release is ${version}, not ${command.release}`);
  }
  // The id keeps a command that is delayed from landing on the next release.
  const addressed = { ...command, release: id };
  try {
    if (name === 'rollback') {
      const status = await rollBack(session, run.workflowId, service, addressed);
      // It may have come a moment too late.
      if (status.outcome !== 'promoted') return whollyBack(status);
    } else if (run.status.name === 'RUNNING') return await request(session, run.workflowId, service, name, addressed);
  } catch (error) {
    if (error instanceof WorkflowUpdateFailedError) throw refused(name, service, messageOf(error.cause));
    if (!(error instanceof WorkflowNotFoundError)) throw error;
  }
  // A clean-up step in CI may ask for a rollback that has already happened.
  const status =
    name === 'rollback' ? await follow(session, service, { id }) : (await look(session, service, id)).status;
  if (name === 'rollback' && status.outcome !== 'promoted') return whollyBack(status);
  const advice = name === 'rollback' ? `. ${GOING_BACK}` : '';
  throw refused(name, service, `release ${version} has already ended as ${status.phase}${advice}`);
}
