import { defineQuery, defineSignal, setDefaultSignalHandler, setHandler } from '@temporalio/workflow';
import { formatSetting, oneLine, plural } from '../../src/common/format.js';
import { parseCommand } from '../../src/release/commands.js';
import { parseOverride } from '../../src/scaling/run/override.js';
import type { ScalerRun } from './run.js';

/** Handlers only record what was asked, and have the next round come at once. */
export function listen(run: ScalerRun): void {
  const { state } = run;
  setHandler(defineQuery('status'), () => run.status, {
    description: 'The latest decision, accuracy, changes and failures',
  });
  setHandler(defineQuery('report'), () => run.report, {
    description: 'The status, with forecasts against actual load',
  });
  setHandler(defineQuery('state'), () => run.saved, {
    description: 'What a later scaler of this service carries on from',
  });

  function on(
    name: string,
    description: string,
    obey: (by: string, payload: unknown) => string | { objection: string },
  ): void {
    const onSignal = (payload: unknown): void => {
      const { by = 'unknown', reason } = parseCommand(payload);
      const result = run.plan.mode === 'recommend' ? { objection: 'the scaler only recommends' } : obey(by, payload);
      if (typeof result === 'object') return void run.note(`ignored ${name}`, result.objection, by);
      run.note(name, result || (reason ?? ''), by);
      run.woken = true;
    };
    setHandler(defineSignal<[unknown]>(name), onSignal, { description });
  }

  on('pause', 'Go on deciding, and change nothing', (by) => {
    Object.assign(state, { paused: `paused by ${by}`, override: undefined });
    return '';
  });
  on('resume', 'End a pause or an override', () => {
    Object.assign(state, { paused: undefined, override: undefined });
    return '';
  });
  on('override', 'Set a number of replicas for an hour, or as {"replicas": 20, "for": "2h"}', (by, payload) => {
    const asked = parseOverride(payload);
    if (typeof asked === 'string') return { objection: asked };
    state.override = { replicas: asked.replicas, until: Date.now() + asked.forMs, by };
    const why = typeof payload === 'object' && parseCommand(payload).reason;
    return `${plural(asked.replicas, 'replica')} for ${formatSetting(asked.forMs)}${why ? `: ${why}` : ''}`;
  });
  setDefaultSignalHandler(
    (name) =>
      void run.note(`ignored ${oneLine(name, 40)}`, 'the signals are pause, resume, override and stop', 'unknown'),
  );
}
