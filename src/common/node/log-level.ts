// Every command loads this at its start, so it is apart from the logger, which loads several of Node's modules.
import { refuse } from '../errors.js';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** Returns the level that `SLIPWAY_LOG_LEVEL` sets, or undefined if it is not set. Throws if it names no level. */
export function configuredLogLevel(
  env: Readonly<Record<string, string | undefined>> = process.env,
): LogLevel | undefined {
  const text = env.SLIPWAY_LOG_LEVEL?.trim();
  if (!text) return undefined;
  const level = LOG_LEVELS.find((name) => name === text.toLowerCase());
  return level ?? refuse(`SLIPWAY_LOG_LEVEL is ${JSON.stringify(text)}; it must be one of ${LOG_LEVELS.join(', ')}.`);
}
