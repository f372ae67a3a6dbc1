// The queries, signals and updates of a release. A handler only records what was asked, and the main work acts on it.
// No handler may throw, since that would end the run with its weights still set.

import {
  ApplicationFailure,
  defineQuery,
  defineSignal,
  defineUpdate,
  isCancellation,
  log,
  setDefaultSignalHandler,
  setHandler,
} from '@temporalio/workflow';
import { oneLine } from '../../src/common/format.js';
import { changesToAccept, describeChanges } from '../../src/release/acceptance.js';
import { maySupersede } from '../../src/release/command-rules.js';
import { supersededEnding } from '../../src/release/queue.js';
import type { BaseReleaseState } from '../../src/release/state.js';
import type { ReleaseReport, ReleaseStatus } from '../../src/release/status.js';
import type { AuditEntry } from '../../src/runs/audit.js';
import { type Command, parseCommand, UNKNOWN_SENDER } from '../../src/runs/commands.js';
import { COMMAND_NAMES, COMMANDS, type CommandName, NEED_SIGNAL, SIGNALS } from '../../src/runs/names.js';
import { nameSenders } from '../../src/runs/state.js';
import { activities, reasonOf } from '../shared/activities.js';
import type { BaseReleaseRun } from './base-run.js';
import { announce } from './notices.js';
import { takesAccept } from './patches.js';
import { WINDOW_RETRY_BUDGET_MS } from './retry-budgets.js';

export function registerHandlers<S extends BaseReleaseState>(
  run: BaseReleaseRun<S>,
  onNeed?: (instances: number) => void,
): void {
  setHandler(defineQuery<ReleaseStatus>('status'), () => run.status, {
    description: 'The phase, the weight, each step and the audit trail',
  });
  setHandler(defineQuery<ReleaseReport>('report'), () => run.report, {
    description: 'The status, with the figures of every window and the evidence on every metric',
  });

  for (const name of COMMAND_NAMES) registerCommand(run, name);

  const onNeedSignal = (need: unknown): void => {
    if (Number.isSafeInteger(need)) onNeed?.(need as number);
  };
  setHandler(defineSignal<[unknown]>(NEED_SIGNAL), onNeedSignal, { description: "Sent by the service's scaler" });

  registerNews(run);

  setDefaultSignalHandler((name) => ignoreSignal(run, name));
}

function ignoreSignal<S extends BaseReleaseState>(run: BaseReleaseRun<S>, name: string): void {
  run.noteIgnored(oneLine(name, 40), `the signals are ${COMMAND_NAMES.join(', ')}`, UNKNOWN_SENDER);
  run.show();
}

/** Registers the signals that a freeze, a waiting release, a revert and a notifier's queue send. */
function registerNews<S extends BaseReleaseState>(run: BaseReleaseRun<S>): void {
  const onSupersede = (payload: unknown): void => {
    const { release: version = 'a newer version', by } = parseCommand(payload);
    if (run.plan.revert || !maySupersede(run.view)) return;
    run.note('supersede', `by ${version}`, by);
    run.stop(supersededEnding(version));
  };
  const onPreempt = (): void => {
    run.isPreempted = true;
    run.onNews('preempt');
  };
  const onNotNotified = (payload: unknown): void => void run.note('not notified', parseCommand(payload).reason ?? '');
  setHandler(defineSignal<[unknown]>(SIGNALS.notNotified), onNotNotified, {
    description: "Sent by a notifier's queue",
  });
  setHandler(defineSignal<[unknown]>(SIGNALS.supersede), onSupersede, { description: 'Sent by a newer release' });
  setHandler(defineSignal(SIGNALS.preempt), onPreempt, { description: 'Sent by a revert' });
  setHandler(defineSignal(SIGNALS.freezeChanged), () => run.onNews('freezeChanged'), {
    description: 'Sent by a freeze',
  });
}

/** Registers a command as a signal, and as an update that tells its sender if the command does not apply. */
function registerCommand<S extends BaseReleaseState>(run: BaseReleaseRun<S>, name: CommandName): void {
  const description = COMMANDS[name];
  let signalsReceived = 0;
  const onSignal = (payload: unknown): void => {
    const nth = signalsReceived++;
    if (name === 'accept' && !takesAccept()) {
      ignoreSignal(run, name);
      return;
    }
    const command = parseCommand(payload, name);
    const entry = handleCommand(run, name, command);
    if (!command.by) run.anonymousSignals.push({ name, nth, entry: entry.n });
  };
  const onUpdate = (payload: unknown): ReleaseStatus => {
    handleCommand(run, name, parseCommand(payload, name));
    return run.status;
  };
  const validator = (payload: unknown): void => {
    const rejection = run.validateCommand(name, parseCommand(payload, name));
    if (rejection) throw ApplicationFailure.nonRetryable(rejection, 'CommandRefused');
  };
  setHandler(defineSignal<[unknown]>(name), onSignal, { description });
  setHandler(defineUpdate<ReleaseStatus, [unknown]>(name), onUpdate, { description, validator });
}

/** Records a command or why it was ignored, and returns its entry in the audit trail. */
function handleCommand<S extends BaseReleaseState>(
  run: BaseReleaseRun<S>,
  name: CommandName,
  command: Command,
): AuditEntry {
  const by = command.by ?? UNKNOWN_SENDER;
  const frozen = run.view.promotionFrozen;
  const accepted = name === 'accept' && describeChanges(changesToAccept(run.view, command));
  const rejection = run.recordCommand(name, command);
  if (name === 'promote' && frozen && !rejection) run.note('override', frozen, by);
  const details = [name === 'mirror' && `${command.percent}%`, command.reason, accepted].filter(Boolean).join(': ');
  const entry = rejection ? run.noteIgnored(name, rejection, by) : run.note(name, details, by);
  run.show();
  if (rejection) return entry;

  if (name === 'pause') announce(run, 'paused', entry);
  // Only a rollback sets `stop`, and it interrupts the main work at once.
  if (run.state.stop) run.stop(run.state.stop);
  run.deliverCommand(name, { ...command, by });
  return entry;
}

/** Fills in the senders of the signals that did not name one, from the identity that Temporal recorded. */
export async function identifySenders<S extends BaseReleaseState>(run: BaseReleaseRun<S>): Promise<void> {
  const signals = run.anonymousSignals.filter(({ entry }) => run.state.audit.some(({ n }) => n === entry));
  run.anonymousSignals = [];
  if (signals.length === 0) return;
  try {
    const calls = activities('Look up who sent the signal', WINDOW_RETRY_BUDGET_MS);
    const identities = await calls.identifySenders(signals.map(({ name, nth }) => ({ name, nth })));
    const senderAt = (i: number): string => oneLine(identities[i] ?? '', 100) || UNKNOWN_SENDER;
    run.applyAndShow(nameSenders<S>, new Map(signals.map(({ entry }, i) => [entry, senderAt(i)])));
  } catch (error) {
    if (!isCancellation(error)) return log.warn('The sender of a signal stays unknown', { reason: reasonOf(error) });
    // The rollback that follows looks them up again.
    run.anonymousSignals.push(...signals);
    throw error;
  }
}
