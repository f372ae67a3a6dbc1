// Judges how often the candidate's instances have restarted since it first got traffic.
import { plural } from '../../../common/format.js';
import type { Finding } from '../findings.js';
import type { Ruling } from '../judge.js';
import type { Usage } from '../usage.js';

/** Stable is absent while it has no series. `at` is in the source's epoch milliseconds. */
export type RestartReading = { at: number; candidate: Usage; stable?: Usage } | { fault: string };

export interface RestartState {
  counts?: { candidate: number; stable: number; limit: number };
  fault?: string;
  /** Since when the candidate has had too many. */
  beyondSince?: number;
  failure?: string;
}

const describe = ({ candidate, stable, limit }: NonNullable<RestartState['counts']>): string =>
  `the candidate has had ${plural(candidate, 'restart')} and stable ${stable}; the limit is ${limit}`;

/**
 * What restarts stable too is not the candidate's fault, and a side with more instances has more restarts. Stable's may
 * be scraped later than the candidate's, so an excess fails only once it has stood for `graceMs`.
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
  return { counts, beyondSince, failure: at - beyondSince >= graceMs ? describe(counts) : undefined };
}

export function ruleOnRestarts({ counts, fault, beyondSince, failure }: RestartState): Ruling | undefined {
  const wait = (reason: string): Ruling => ({ verdict: 'wait', reason, undecided: true });
  if (failure) return { verdict: 'fail', reason: failure, undecided: false };
  if (fault) return wait(`no data for restarts: ${fault}`);
  if (!counts) return wait('waiting for a reading of restarts');
  return beyondSince === undefined ? undefined : wait(`possible harm: ${describe(counts)}`);
}

export function restartsFinding(state: RestartState): Finding {
  const [{ counts, fault, failure }, ruling] = [state, ruleOnRestarts(state)];
  return {
    metric: 'restarts',
    candidate: String(counts?.candidate ?? ''),
    stable: String(counts?.stable ?? ''),
    limit: counts ? `≤ ${counts.limit}` : '',
    state: failure ? 'failed' : ruling ? 'undecided' : 'safe',
    note: fault,
  };
}
