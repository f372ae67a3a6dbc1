// Sends a person's command, such as pause or rollback, to the latest release of a service.

import { WorkflowNotFoundError, WorkflowUpdateFailedError } from '@temporalio/client';
import { messageOf, SlipwayError } from '../../common/errors.js';
import { confirmsRestore } from '../../release/audit.js';
import type { ReleaseStatus } from '../../release/status.js';
import { promotedIn } from '../../release/waves.js';
import { AFTER_ROLLBACK } from '../../report/accept-advice.js';
import type { Command } from '../../runs/commands.js';
import type { CommandName } from '../../runs/names.js';
import { unansweredError } from './diagnose.js';
import { untilDiagnosed } from './follow.js';
import { isQueuedId, readQueue, readQueued, withdraw } from './queue.js';
import { followRelease, readReleaseStatus } from './release-status.js';
import { firstRunIdOf, latestRun, releaseMemoOf } from './runs.js';
import type { Session } from './session.js';
import { terminatingIfStuck } from './stuck-runs.js';

const VERBS: Partial<Record<CommandName, string>> = {
  accept: 'accept the differences of',
  rollback: 'roll back',
  mirror: 'change the mirror of',
};

const refusal = (name: CommandName, service: string, why: string): SlipwayError =>
  new SlipwayError('bad-input', `Cannot ${VERBS[name] ?? name} ${service}: ${why}.`);

const howToGoBack = (service: string): string => `To go back, run \`slipway revert ${service}\``;

/** Throws if a wave stays promoted, so that whoever asked for the rollback does not think that it went back too. */
function requireFullRollback(status: ReleaseStatus): ReleaseStatus {
  const promotedWaves = promotedIn(status.waves).join(', ');
  if (!promotedWaves || status.outcome === 'not-restored') return status;
  const why = `${status.version} was already promoted in ${promotedWaves}, and stays there. Elsewhere traffic is on stable`;
  throw refusal('rollback', `all of ${status.service}`, `${why}. ${howToGoBack(status.service)}`);
}

/** Sends a rollback as a signal, which Temporal keeps while no worker runs. Returns once traffic is off the candidate. */
async function rollBack(
  session: Session,
  workflowId: string,
  service: string,
  command: Command & { release: string },
): Promise<ReleaseStatus> {
  await session.call(({ workflow }) => workflow.getHandle(workflowId).signal('rollback', command));
  try {
    const until = ({ audit }: ReleaseStatus): boolean => confirmsRestore(audit);
    const id = command.release;
    return await terminatingIfStuck(session, { workflowId, id }, command, () =>
      followRelease(session, service, { id, until }),
    );
  } catch (error) {
    if (!(error instanceof SlipwayError)) throw error;
    throw new SlipwayError(error.code, `The rollback is recorded, but not yet carried out. ${error.message}`);
  }
}

/** Sends a command as an update, so that the answer says whether it applied. */
async function sendUpdate(
  session: Session,
  workflowId: string,
  service: string,
  name: CommandName,
  command: Command,
): Promise<ReleaseStatus> {
  const { status, unanswered } = await untilDiagnosed(() => readReleaseStatus(session, service, command.release));
  if (unanswered) throw unansweredError(unanswered, `The ${name} command was not sent.`);
  // An approval is tied to the step that was just seen, so that a delayed one cannot approve the next step.
  const pinned = { ...command, step: command.step ?? (name === 'approve' ? status.step : undefined) };
  return session.call(
    ({ workflow }) => workflow.getHandle(workflowId).executeUpdate<ReleaseStatus, [Command]>(name, { args: [pinned] }),
    15_000,
  );
}

async function queuedIdFor(
  session: Session,
  service: string,
  release: string | undefined,
): Promise<string | undefined> {
  return isQueuedId(release)
    ? release
    : (await readQueue(session, service))?.find(({ version }) => version === release)?.id;
}

/** A rollback takes a waiting release out of the queue. No other command applies before it has started. */
async function steerQueued(
  session: Session,
  service: string,
  name: CommandName,
  command: Command & { release: string },
): Promise<ReleaseStatus> {
  const { release: id, by, reason } = command;
  const found = await (name === 'rollback'
    ? withdraw(session, service, id, { by, reason })
    : readQueued(session, service, id));
  if (typeof found === 'string') return steer(session, service, name, { ...command, release: found });
  if (name === 'rollback') return found;
  throw refusal(name, service, `${found.version} has not started`);
}

/** Sends a command, and returns the release's status after it. Throws a `SlipwayError` if the command did not apply. */
export async function steer(
  session: Session,
  service: string,
  name: CommandName,
  command: Command,
): Promise<ReleaseStatus> {
  const run = await latestRun(session, service);
  const id = firstRunIdOf(run);
  const version = releaseMemoOf(run)?.version;
  const isOfRun = command.release === undefined || (command.release === version && run.status.name === 'RUNNING');
  const queuedId = isOfRun ? undefined : await queuedIdFor(session, service, command.release);
  if (queuedId) return steerQueued(session, service, name, { ...command, release: queuedId });
  if (command.release !== undefined && command.release !== id && command.release !== version) {
    throw refusal(name, service, `its latest release is ${version}, not ${command.release}`);
  }
  // The id keeps a command that is delayed from landing on the next release.
  const addressed = { ...command, release: id };
  try {
    if (name === 'rollback') {
      const status = await rollBack(session, run.workflowId, service, addressed);
      // The rollback may have arrived just after the promotion became final.
      if (status.outcome !== 'promoted') return requireFullRollback(status);
    } else if (run.status.name === 'RUNNING') {
      return await sendUpdate(session, run.workflowId, service, name, addressed);
    }
  } catch (error) {
    if (error instanceof WorkflowUpdateFailedError) throw refusal(name, service, messageOf(error.cause));
    if (!(error instanceof WorkflowNotFoundError)) throw error;
  }

  const alreadyEnded = ({ phase }: ReleaseStatus): string => `release ${version} has already ended as ${phase}`;
  if (name !== 'rollback') {
    const { status } = await readReleaseStatus(session, service, id);
    const advice = status.differences?.failedRelease ? `. ${AFTER_ROLLBACK}` : '';
    throw refusal(name, service, alreadyEnded(status) + advice);
  }
  // A clean-up step in CI may ask for a rollback that has already happened, and that is no error.
  const status = await followRelease(session, service, { id });
  if (status.outcome !== 'promoted') return requireFullRollback(status);
  throw refusal(
    name,
    service,
    status.revertedFrom ? `it has been reverted to ${version}` : `${alreadyEnded(status)}. ${howToGoBack(service)}`,
  );
}
