// Parses the payload of a signal or an update that a person sends to a run.
import { oneLine } from '../common/format.js';
import type { CommandName } from './names.js';

/** The optional payload of a signal or an update. A plain string is taken as the reason. */
export interface Command {
  by?: string;
  reason?: string;
  /** The id or the version of the release that is meant. Any other release ignores the command. */
  release?: string;
  /** The step that `approve` or `promote` is meant for. At any other step it is ignored. */
  step?: number;
  /** The percentage for `mirror`. That command also takes the bare number as its payload. */
  percent?: number;
  /** For `accept`: the code of the differences that the sender has read, as the report gives it. */
  seen?: string;
}

/** The value that the payload converter returns for a payload that it cannot decode. */
export const UNREADABLE: Command = Object.freeze({ reason: 'its payload could not be read' });

const asText = (value: unknown, limit: number): string | undefined =>
  typeof value === 'string' || typeof value === 'number' ? oneLine(String(value), limit) || undefined : undefined;

/** Parses a percentage from 0 to 100, such as `25` or `"25%"`. Returns undefined for anything else. */
export function parsePercent(value: unknown): number | undefined {
  const percent = Number(/^(\d*\.?\d+(?:e-\d+)?)\s*%?$/.exec(asText(value, 40) ?? '')?.[1]);
  return percent <= 100 ? percent : undefined;
}

/** Reads a command from any payload. It never throws, since anything can be typed into the web UI's signal box. */
export function parseCommand(payload: unknown, name?: CommandName): Command {
  if (payload === UNREADABLE) return UNREADABLE;
  if (name === 'mirror' && typeof payload !== 'object') return { percent: parsePercent(payload) };
  if (typeof payload !== 'object' || payload === null) return { reason: asText(payload, 500) };
  const { by, reason, release, version, step, percent, seen } = payload as Record<string, unknown>;
  return {
    by: asText(by, 100),
    reason: asText(reason, 500),
    release: asText(release ?? version, 200),
    step: step === undefined || step === null ? undefined : Number(asText(step, 20)),
    percent: parsePercent(percent),
    seen: asText(seen, 20),
  };
}

/** Stands in the audit trail for the sender of a command that does not say who sent it. */
export const UNKNOWN_SENDER = 'unknown';

/** Returns the end of a sentence about a command, such as ` by ada: slow checkouts`. */
export const byWhomAndWhy = ({ by, reason }: Command): string =>
  `${by ? ` by ${by}` : ''}${reason ? `: ${reason}` : ''}`;
