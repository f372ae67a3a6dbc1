import { defineQuery, defineSignal, setDefaultSignalHandler, setHandler } from '@temporalio/workflow';
import { formatSetting, oneLine, plural } from '../../src/common/format.js';
import { parseCommand } from '../../src/runs/commands.js';
import { parseOverride } from '../../src/scaling/run/override.js';
import { afterResume, withOverride, withPause } from '../../src/scaling/run/transitions.js';
import type { ScalerRun } from './run.js';

/** What the audit trail says of a command that was applied, or why the command was rejected. */
type CommandResult = { note?: string } | { rejection: string };

type CommandHandler = (run: ScalerRun, by: string, payload: unknown) => CommandResult;

const pause: CommandHandler = (run, by) => {
  run.apply(withPause, by);
  return {};
};

const resume: CommandHandler = (run) => {
  run.apply(afterResume);
  return {};
};

const override: CommandHandler = (run, by, payload) => {
  const request = parseOverride(payload);
  if (typeof request === 'string') return { rejection: request };
  const { replicas, forMs } = request;
  run.apply(withOverride, { replicas, until: Date.now() + forMs, by });
  // A payload that is only text is the replica count, and not a reason.
  const reason = typeof payload === 'object' && parseCommand(payload).reason;
  return { note: `${plural(replicas, 'replica')} for ${formatSetting(forMs)}${reason ? `: ${reason}` : ''}` };
};

function registerCommand(run: ScalerRun, name: string, handler: CommandHandler, description: string): void {
  const onSignal = (payload: unknown): void => {
    const { by = 'unknown', reason = '' } = parseCommand(payload);
    const result =
      run.plan.mode === 'recommend' ? { rejection: 'the scaler only recommends' } : handler(run, by, payload);
    if ('rejection' in result) {
      run.note(`ignored ${name}`, result.rejection, by);
      return;
    }
    run.note(name, result.note ?? reason, by);
    run.woken = true;
  };
  setHandler(defineSignal<[unknown]>(name), onSignal, { description });
}

/** Registers the queries and signals. A signal only records what was asked, and makes the next round start at once. */
export function registerHandlers(run: ScalerRun): void {
  setHandler(defineQuery('status'), () => run.status, {
    description: 'The latest decision, accuracy, changes and failures',
  });
  setHandler(defineQuery('report'), () => run.report, {
    description: 'The status, with forecasts against actual load',
  });
  setHandler(defineQuery('state'), () => run.saved, {
    description: 'What a later scaler of this service carries on from',
  });

  registerCommand(run, 'pause', pause, 'Go on deciding, and change nothing');
  registerCommand(run, 'resume', resume, 'End a pause or an override');
  registerCommand(
    run,
    'override',
    override,
    'Set a number of replicas for an hour, or as {"replicas": 20, "for": "2h"}',
  );
  setDefaultSignalHandler((name) => {
    run.note(`ignored ${oneLine(name, 40)}`, 'the signals are pause, resume, override and stop', 'unknown');
  });
}
