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
import { oneLine, plural } from '../../src/common/format.js';
import { type Command, effectOf, objection, parseCommand } from '../../src/release/commands.js';
import type { ReleaseReport, ReleaseStatus } from '../../src/release/status.js';
import type { AuditEntry } from '../../src/runs/audit.js';
import { COMMAND_NAMES, COMMANDS, type CommandName, NEED } from '../../src/runs/names.js';
import { activities, reasonOf } from '../shared/activities.js';
import { announce } from './notices.js';
import type { Run } from './run.js';

const UNKNOWN = 'unknown';

function obey(run: Run, name: CommandName, command: Command): AuditEntry {
  const by = command.by ?? UNKNOWN;
  const why = objection(name, command, run.state, run.plan.version);
  const asked = [name === 'mirror' && `${command.percent}%`, command.reason].filter(Boolean).join(': ');
  const entry = why ? run.note(`ignored ${name}`, why, by) : run.note(name, asked, by);
  const effect = why ? {} : effectOf(name, command);
  run.update(effect);
  if (effect.paused) announce(run, 'paused', entry);
  if (effect.stop) run.stop(effect.stop);
  if (!why) run.woken = true;
  if (!why && !effect.stop) run.onCommand?.(name, { ...command, by });
  return entry;
}

/** Handlers only record what was asked. One that threw would end the run with its weights still set. */
export function listen(run: Run): void {
  setHandler(defineQuery<ReleaseStatus>('status'), () => run.status, {
    description: 'The phase, the weight, each step and the audit trail',
  });

  setHandler(defineQuery<ReleaseReport>('report'), () => run.report, {
    description: 'The status, with the figures of every window and the evidence on every metric',
  });

  for (const name of COMMAND_NAMES) {
    const description = COMMANDS[name];
    let received = 0;
    const onSignal = (payload: unknown): void => {
      const command = parseCommand(payload, name);
      const entry = obey(run, name, command);
      if (!command.by) run.anonymous.push({ name, nth: received, entry });
      received++;
    };
    const onUpdate = (payload: unknown): ReleaseStatus => {
      obey(run, name, parseCommand(payload, name));
      return run.status;
    };
    const validator = (payload: unknown): void => {
      const why = objection(name, parseCommand(payload, name), run.state, run.plan.version);
      if (why) throw ApplicationFailure.nonRetryable(why, 'CommandRefused');
    };
    setHandler(defineSignal<[unknown]>(name), onSignal, { description });
    setHandler(defineUpdate<ReleaseStatus, [unknown]>(name), onUpdate, { description, validator });
  }

  const onNeed = (need: unknown): void => {
    if (!run.plan.workload || !Number.isSafeInteger(need) || (need as number) <= (run.state.need ?? 0)) return;
    run.state.need = need as number;
    run.note('need', `all of the traffic needs ${plural(need as number, 'instance')}`, 'the scaler');
  };
  setHandler(defineSignal<[unknown]>(NEED), onNeed, { description: "Sent by the service's scaler" });

  setDefaultSignalHandler((name) => {
    run.note(`ignored ${oneLine(name, 40)}`, `the signals are ${COMMAND_NAMES.join(', ')}`, UNKNOWN);
    run.update();
  });
}

/** Fills in who sent the signals that did not say, from the identity that Temporal recorded. */
export async function nameSenders(run: Run): Promise<void> {
  const signals = run.anonymous.filter(({ entry }) => run.state.audit.includes(entry));
  run.anonymous = [];
  if (signals.length === 0) return;
  try {
    const asked = signals.map(({ name, nth }) => ({ name, nth }));
    const senders = await activities('Look up who sent the signal', 1000).identifySenders(asked);
    for (const [i, { entry }] of signals.entries()) entry.by = oneLine(senders[i] ?? '', 100) || UNKNOWN;
    run.update();
  } catch (error) {
    if (!isCancellation(error)) return log.warn('The sender of a signal stays unknown', { reason: reasonOf(error) });
    run.anonymous.push(...signals);
    throw error;
  }
}
