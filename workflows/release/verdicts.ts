// What a release does about a verdict.

import type { Ruling } from '../../src/analysis/gate/judge.js';
import { formatSetting } from '../../src/common/format.js';
import { nextMove } from '../../src/release/moves.js';
import { longestWait, NO_WAITS } from '../../src/release/waits.js';
import { announce } from './notices.js';
import type { Run } from './run.js';

/** Acts on a verdict, and says whether the step may be left. */
export function act(run: Run, { verdict, reason }: Ruling): boolean {
  const { plan, state, step, stepName } = run;
  const move = nextMove(plan.settings, state, verdict);
  const timeout = formatSetting(plan.settings.timeout);
  const undecided = `${stepName} had no verdict within ${timeout}: ${longestWait(state.waits) ?? reason}`;
  if (verdict === 'pass' && step) state.lapses = 0;
  switch (move) {
    case 'fail':
      if (step) step.state = 'failed';
      run.note('failed', `${stepName}: ${reason}`, 'gate');
      return run.abort({ outcome: 'rolled-back', reason });
    case 'give-up':
      if (step) step.state = 'inconclusive';
      run.note('no verdict', undecided, 'gate');
      return run.abort({ outcome: 'inconclusive', reason: undecided });
    case 'pause-failed':
      if (step) step.state = 'failed';
      Object.assign(state, { paused: true, failed: true, approval: 'none' });
      announce(run, 'paused', run.note('failed, so paused', `${stepName}: ${reason}`, 'gate'));
      break;
    case 'pause-undecided':
      Object.assign(state, { paused: true, ...NO_WAITS });
      announce(run, 'paused', run.note('no verdict, so paused', undecided, 'gate'));
      break;
    case 'ask-approval':
      state.approval = 'waiting';
      announce(run, 'awaiting-approval', run.note('awaiting approval', `${stepName}: ${reason}`, 'gate'));
  }
  run.update({ detail: reason });
  return move === 'advance';
}
