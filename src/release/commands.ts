import { oneLine } from '../common/format.js';
import type { CommandName } from '../runs/names.js';
import { isShadowOnly } from './moves.js';
import type { ReleaseState } from './state.js';

/** The optional payload of a signal or an update. A plain string is taken as the reason. */
export interface Command {
  by?: string;
  reason?: string;
  /** The id or the version of the release that is meant. Any other release ignores the command. */
  release?: string;
  /** The step that `approve` or `promote` is meant for. At any other step it is ignored. */
  step?: number;
  /** For `mirror`, which also takes the bare number as its payload. */
  percent?: number;
}

/** Stands for a payload that could not be decoded. */
export const UNREADABLE: Command = Object.freeze({ reason: 'its payload could not be read' });

const text = (value: unknown, limit: number): string | undefined =>
  typeof value === 'string' || typeof value === 'number' ? oneLine(String(value), limit) || undefined : undefined;

export function percentOf(value: unknown): number | undefined {
  const percent = Number(/^(\d*\.?\d+(?:e-\d+)?)\s*%?$/.exec(text(value, 40) ?? '')?.[1]);
  return percent <= 100 ? percent : undefined;
}

/** Anything can be typed into the web UI's signal box, and none of it may throw. */
export function parseCommand(payload: unknown, name?: CommandName): Command {
  if (payload === UNREADABLE) return UNREADABLE;
  if (name === 'mirror' && typeof payload !== 'object') return { percent: percentOf(payload) };
  if (typeof payload !== 'object' || payload === null) return { reason: text(payload, 500) };
  const { by, reason, release, version, step, percent } = payload as Record<string, unknown>;
  return {
    by: text(by, 100),
    reason: text(reason, 500),
    release: text(release ?? version, 200),
    step: step === undefined || step === null ? undefined : Number(text(step, 20)),
    percent: percentOf(percent),
  };
}

/** Why a command does not apply now, if it does not. */
export function objection(
  name: CommandName,
  command: Command,
  state: ReleaseState,
  version: string,
): string | undefined {
  if (command.release !== undefined && command.release !== state.id && command.release !== oneLine(version)) {
    return `it was meant for release ${command.release}`;
  }
  if (state.ending) return `the release has ended as ${state.ending.outcome}`;
  if (state.final) return 'the promotion is final';
  if (state.stop) return 'the release is already rolling back';
  if (name === 'rollback') return undefined;
  // It may have named another release or step.
  if (command === UNREADABLE) return command.reason;
  if (state.forced || state.stage === 'promoting') return 'the release is already being promoted';
  if (name === 'pause') return state.paused ? 'the release is already paused' : undefined;
  if (name === 'resume') return state.paused ? undefined : 'the release is not paused';
  if (command.step !== undefined && command.step !== state.current + 1) {
    return `it was meant for step ${command.step}, and the release is at step ${state.current + 1}`;
  }
  if (name === 'promote' && isShadowOnly(state)) return 'the release runs only its shadow phase';
  if (name === 'mirror' && command.percent === undefined) return 'it needs a percentage from 0 to 100, such as 25';
  if (name === 'mirror' && state.steps[state.current]?.kind !== 'shadow') return 'no shadow step is in progress';
  return name === 'approve' && state.approval !== 'waiting' ? 'no approval is waiting' : undefined;
}

/** What a command changes, once there is no objection to it. */
export function effectOf(name: CommandName, { by, reason, percent }: Command): Partial<ReleaseState> {
  const asked = `${by ? ` by ${by}` : ''}${reason ? `: ${reason}` : ''}`;
  switch (name) {
    case 'rollback':
      return { stop: { outcome: 'rolled-back', reason: `rollback requested${asked}` } };
    case 'promote':
      return {
        forced: `promotion forced${asked}`,
        paused: false,
        approval: 'none',
        detail: 'promoting as soon as the candidate is ready',
      };
    case 'approve':
      return { approval: 'given' };
    case 'pause':
      return { paused: true };
    case 'mirror':
      return { wantedPercent: percent };
    case 'resume':
      return { paused: false };
  }
}
