// Transitions for differences that stop a shadow step, and that a person may accept.
import type { GateResult } from '../../analysis/gate/verdict.js';
import { type Command, UNKNOWN_SENDER } from '../../runs/commands.js';
import { changesToAccept, type ShadowPause } from '../acceptance.js';
import type { StepDecision } from '../decision.js';
import type { ReleaseState } from '../state.js';
import { restartTimeout, withStep, withStepStatus } from './step.js';

/** Records what a shadow step was stopped for. It comes after `recordDecision`, in every window. */
export function recordShadowStop(state: ReleaseState, result: GateResult, decision: StepDecision): ReleaseState {
  if (state.steps[state.current]?.kind !== 'shadow') return state;
  if (decision === 'fail') return { ...state, failedOnDifferences: result.onlyDifferences };
  const pauses = decision === 'pause-failed' || decision === 'pause-undecided';
  const { changes = [], unlistedChanges = [] } = state.shadow ?? {};
  const pause: ShadowPause | undefined = pauses
    ? { seen: [...changes.map(({ key }) => key), ...unlistedChanges] }
    : state.shadowPause;
  if (!pause || pause.isOver) return state;
  const hasOtherFailure = result.verdict === 'fail' && !result.onlyDifferences;
  return { ...state, shadowPause: hasOtherFailure ? { ...pause, otherFailure: result.reason } : pause };
}

export const endOfPause = ({ shadowPause }: ReleaseState): ShadowPause | undefined =>
  shadowPause && { seen: shadowPause.seen, isOver: true };

/**
 * Accepts differences, and lifts a pause of the gate's. The step's evidence is kept, unlike after `resume`, so an error
 * or another difference that it holds still counts.
 */
export function acceptDifferences(state: ReleaseState, command: Command, at: string): ReleaseState {
  const changes = changesToAccept(state, command);
  const acceptance = { by: command.by ?? UNKNOWN_SENDER, at, reason: command.reason, changes };
  const keys = changes.map(({ key }) => key);
  const accepted: ReleaseState = {
    ...state,
    accepted: [...(state.accepted ?? []), acceptance],
    shadow: state.shadow && {
      ...state.shadow,
      changes: state.shadow.changes?.filter(({ key }) => !keys.includes(key)),
    },
    paused: state.paused && (state.shadowPause === undefined || state.shadowPause.isOver === true),
    shadowPause: endOfPause(state),
    detail: 'judging the replies without the accepted differences',
  };
  return withStepStatus(withStep(restartTimeout(accepted), { failed: false }), { state: 'running' });
}
