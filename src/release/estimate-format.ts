// Sums and words an estimate. It is apart from the estimator, which runs the gate and so must stay out of workflows.
import { formatDuration, formatSetting, UNIT_MS } from '../common/format.js';
import { sum } from '../common/lists.js';
import type { TimeEstimate } from './status.js';

export function formatEstimate(seconds: number | null): string {
  if (seconds === null) return 'over an hour';
  const ms = 1000 * seconds;
  return `about ${ms < 2 * UNIT_MS.m ? formatDuration(ms) : formatSetting(Math.round(ms / UNIT_MS.m) * UNIT_MS.m)}`;
}

export const totalSeconds = ({ seconds }: TimeEstimate): number | null =>
  seconds.includes(null) ? null : sum(seconds as number[]);

export const describeRate = ({ perSecond }: { perSecond: number }): string =>
  `${perSecond} ${perSecond === 1 ? 'request' : 'requests'} a second`;
