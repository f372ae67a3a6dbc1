import { UNIT_MS } from '../common/format.js';

/** The default policy of a spec, of `createScaler` and of the backtest. Durations are in ms, the quantile in percent. */
export const SCALING_DEFAULTS = {
  min: 1,
  every: UNIT_MS.m,
  startup: 5 * UNIT_MS.m,
  timezone: 'UTC',
  quantile: 99,
  cooldown: { out: 0, in: 5 * UNIT_MS.m },
  holdOnDrop: 30 * UNIT_MS.m,
} as const;
