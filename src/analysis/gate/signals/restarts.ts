// Judges how often the candidate's instances have restarted since it first got traffic.

import { plural } from '../../../common/format.js';
import { type Finding, stateAfter } from '../explain/findings.js';
import { fail, type GateResult, waitForEvidence } from '../verdict.js';
import type { Usage } from './usage.js';

/**
 * `stable` is absent while it has no series, and `at` is in the source's epoch milliseconds. `fault` says why a read
 * failed.
 */
export type RestartReading = { at: number; candidate: Usage; stable?: Usage } | { fault: string };

/** The evidence on restarts. Its keys are stored in running workflows. */
export interface RestartState {
  counts?: { candidate: number; stable: number; limit: number };
  /** Why the latest reading has no values. */
  fault?: string;
  /** Since when the candidate has had too many restarts, in the source's epoch milliseconds. */
  beyondSince?: number;
  failure?: string;
}

const describeRestarts = ({ candidate, stable, limit }: NonNullable<RestartState['counts']>): string =>
  `the candidate has had ${plural(candidate, 'restart')} and stable ${stable}; the limit is ${limit}`;

/**
 * Adds a reading. The limit is `max` plus what stable's own restarts explain, scaled up if the candidate has more
 * instances. Stable's may be scraped later than the candidate's, so an excess fails only once it has lasted `graceMs`.
 */
export function addRestarts(before: RestartState, reading: RestartReading, max: number, graceMs: number): RestartState {
  if (before.failure) return before;
  if ('fault' in reading) return { ...before, fault: reading.fault };
  const { at, candidate, stable } = reading;
  const explained = stable ? Math.ceil(stable.value * Math.max(1, candidate.instances / stable.instances)) : 0;
  // An instance that is gone may take its series with it, and its restarts still happened.
  const counts = {
    candidate: Math.max(candidate.value, before.counts?.candidate ?? 0),
    stable: Math.max(stable?.value ?? 0, before.counts?.stable ?? 0),
    limit: Math.max(max + explained, before.counts?.limit ?? 0),
  };
  if (counts.candidate <= counts.limit) return { counts };
  const { beyondSince = at } = before;
  return { counts, beyondSince, failure: at - beyondSince >= graceMs ? describeRestarts(counts) : undefined };
}

/** Returns the objection to a pass, or undefined if there is none. */
export function judgeRestarts({ counts, fault, beyondSince, failure }: RestartState): GateResult | undefined {
  if (failure) return fail(failure);
  if (fault) return waitForEvidence(`no data for restarts: ${fault}`);
  if (!counts) return waitForEvidence('waiting for a reading of restarts');
  return beyondSince === undefined ? undefined : waitForEvidence(`possible harm: ${describeRestarts(counts)}`);
}

export function restartsFinding(state: RestartState): Finding {
  const { counts, fault } = state;
  return {
    metric: 'restarts',
    candidate: String(counts?.candidate ?? ''),
    stable: String(counts?.stable ?? ''),
    limit: counts ? `≤ ${counts.limit}` : '',
    state: stateAfter(judgeRestarts(state), 'safe'),
    note: fault,
  };
}
