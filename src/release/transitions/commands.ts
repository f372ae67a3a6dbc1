import type { Command } from '../../runs/commands.js';
import type { CommandName } from '../../runs/names.js';
import { requestStop } from '../../runs/state.js';
import type { ReleaseSettings } from '../../spec/service/spec.js';
import { FORCED_DETAIL, forcedReason, requestedRollback } from '../command-rules.js';
import { promotionFrozenReason } from '../decision.js';
import { skippedByForce } from '../skipped.js';
import { overrideOf, type ReleaseState } from '../state.js';
import { acceptDifferences, endOfPause } from './acceptance.js';
import { withStep } from './step.js';

/** Records a command that `rejectionReason` has accepted. The workflow acts on it when it next wakes. */
export function recordCommand(
  state: ReleaseState,
  name: CommandName,
  command: Command,
  settings: ReleaseSettings,
  at: string,
): ReleaseState {
  switch (name) {
    case 'rollback':
      return requestStop(state, requestedRollback(command));
    case 'promote':
      return {
        ...withStep(state, { approval: 'none' }),
        forced: forcedReason(command),
        skipped: skippedByForce(settings, state),
        override: promotionFrozenReason(state) ? overrideOf(command) : state.override,
        paused: false,
        shadowPause: endOfPause(state),
        detail: FORCED_DETAIL,
      };
    case 'approve':
      return withStep(state, { approval: 'given' });
    case 'accept':
      return acceptDifferences(state, command, at);
    case 'pause':
      return { ...state, paused: true };
    case 'resume':
      return { ...state, paused: false, shadowPause: endOfPause(state) };
    case 'override':
      return { ...state, override: overrideOf(command) };
    case 'mirror':
      return { ...state, wantedPercent: command.percent };
  }
}
