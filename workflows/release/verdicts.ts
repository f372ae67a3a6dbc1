import type { GateResult } from '../../src/analysis/gate/judge.js';
import { formatSetting } from '../../src/common/format.js';
import { decide, type StepDecision } from '../../src/release/decision.js';
import { recordShadowStop } from '../../src/release/transitions/acceptance.js';
import { recordDecision } from '../../src/release/transitions/step.js';
import { longestWait } from '../../src/release/waits.js';
import { announce } from './notices.js';
import { refusalIsNotStarted } from './patches.js';
import type { ReleaseRun } from './run.js';

/** Before the first step only a `start` webhook can fail a release, and no traffic has moved. */
const hasNotStarted = (run: ReleaseRun): boolean => !run.currentStep && refusalIsNotStarted();

/** Decides what a window's verdict means for the release, and carries that out. It throws if the release must end. */
export function actOnVerdict(run: ReleaseRun, result: GateResult): StepDecision {
  const { verdict, reason, onlyDifferences } = result;
  const { plan, state, stepName } = run;
  const decision = decide(plan.settings, state, verdict, onlyDifferences);
  const stepReason = `${stepName}: ${reason}`;
  const waitedFor = longestWait(state.step.waits) ?? reason;
  const timeoutReason = `${stepName} had no verdict within ${formatSetting(plan.settings.timeout)}: ${waitedFor}`;

  run.apply(recordDecision, verdict, decision);
  run.apply(recordShadowStop, result, decision);
  switch (decision) {
    case 'fail':
      run.note('failed', stepReason, 'gate');
      return run.abort({ outcome: hasNotStarted(run) ? 'not-started' : 'rolled-back', reason });
    case 'give-up':
      run.note('no verdict', timeoutReason, 'gate');
      return run.abort({ outcome: 'inconclusive', reason: timeoutReason });
    case 'pause-failed':
      announce(run, 'paused', run.note('failed, so paused', stepReason, 'gate'));
      break;
    case 'pause-undecided':
      announce(run, 'paused', run.note('no verdict, so paused', timeoutReason, 'gate'));
      break;
    case 'ask-approval':
      announce(run, 'awaiting-approval', run.note('awaiting approval', stepReason, 'gate'));
      break;
  }
  run.showDetail(reason);
  return decision;
}
