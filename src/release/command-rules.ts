// Decides whether a person's command applies to a release, and words what it asked for.

import { oneLine } from '../common/format.js';
import { byWhomAndWhy, type Command, UNREADABLE } from '../runs/commands.js';
import type { CommandName } from '../runs/names.js';
import { canAccept, whyNotAcceptable } from './acceptance.js';
import { ALREADY_ROLLING_BACK } from './audit.js';
import { type Ending, isShadowOnly } from './state.js';
import type { ReleaseView } from './view.js';

/** Says why a command does not apply now, or returns undefined if it does. */
export function rejectionReason(
  name: CommandName,
  command: Command,
  view: ReleaseView,
  version: string,
): string | undefined {
  if (command.release !== undefined && command.release !== view.id && command.release !== oneLine(version)) {
    return `it was meant for release ${command.release}`;
  }
  if (view.ending) return `the release has ended as ${view.ending.outcome}`;
  if (view.final) return 'the promotion is final';
  if (view.stop) return ALREADY_ROLLING_BACK;
  if (name === 'rollback') return undefined;
  // A payload that cannot be read may have named another release or step. Only a rollback is safe all the same.
  if (command === UNREADABLE) return command.reason;
  if (view.forced || view.stage === 'promoting') return 'the release is already being promoted';
  if (name === 'override' && !command.reason) return 'an override needs a reason';
  if (name === 'override') return view.override ? 'there is an override already' : undefined;
  if (name === 'promote' && view.promotionFrozen && !command.reason)
    return `${view.promotionFrozen}; to override that, give a reason`;
  if (name === 'pause') return view.paused ? 'the release is already paused' : undefined;
  if (name === 'resume') return view.paused ? undefined : 'the release is not paused';
  if (command.step !== undefined && command.step !== view.current + 1) {
    return `it was meant for step ${command.step}, and the release is at step ${view.current + 1}`;
  }
  if (name === 'promote' && isShadowOnly(view)) return 'the release runs only its shadow phase';
  if (name === 'mirror' && command.percent === undefined) return 'it needs a percentage from 0 to 100, such as 25';
  if (name === 'mirror' && view.steps[view.current]?.percent === undefined) return 'no shadow step is in progress';
  if (name === 'accept') return whyNotAcceptable(view, command);
  if (name === 'approve' && view.approval !== 'waiting')
    return `no approval is waiting${canAccept(view) ? "; if the shadow's differences are meant, use `slipway accept`" : ''}`;
  return undefined;
}

/** A rollback of a revert would send users back to the version that they are being taken off. */
export const REVERT_TAKES_NO_COMMANDS = 'a revert takes no commands; to stop it, cancel its workflow';

/** Whether a newer version may take a release's place. One that has all of a router's traffic is left to finish. */
export function maySupersede({ stop, ending, stage, weight, forced, waves = [] }: ReleaseView): boolean {
  const hasPassedAWave = waves.some(({ state }) => state !== 'pending' && state !== 'running');
  return !stop && !ending && !forced && stage === 'running' && weight < 100 && !hasPassedAWave;
}

export const requestedRollback = (command: Command): Ending => ({
  outcome: 'rolled-back',
  reason: `rollback requested${byWhomAndWhy(command)}`,
});

export const forcedReason = (command: Command): string => `promotion forced${byWhomAndWhy(command)}`;

export const FORCED_DETAIL = 'promoting as soon as the candidate is ready';
