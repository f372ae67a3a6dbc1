// Judges what the candidate's instances use: CPU for each request, and memory.
import { formatLatency, plural, toFigures } from '../../common/format.js';
import type { Finding } from './findings.js';
import type { Ruling } from './judge.js';

/** A side's busy cores, the bytes of its largest instance, or its restarts. */
export interface Usage {
  value: number;
  instances: number;
}

/** In milliseconds for each request, or in MiB. */
export interface Comparison {
  candidate: number;
  stable: number;
  limit: number;
}

export interface UsageState {
  /** The latest reading in this step. */
  latest?: Comparison | { fault: string };
  /** How many readings in a row have kept to the limit. */
  within: number;
  /** The readings in a row that have not, each as a multiple of its limit. */
  beyond: number[];
  failure?: string;
}

export type UsageKind = 'cpu' | 'memory';
type BySide<T> = Record<'stable' | 'candidate', T>;

const KINDS = {
  cpu: { label: 'CPU for each request', format: formatLatency, failsAfter: 5 },
  memory: { label: 'memory', format: (mib: number): string => `${toFigures(mib, 4)} MiB`, failsAfter: 3 },
};

export const MIB = 2 ** 20;
/** Each instance may always use this much more, since a share of next to nothing is only noise. */
const [SPARE_CORES, SPARE_MIB] = [0.02, 64];
const PASSES_AFTER = 2;
const MAX_KEPT = 30;
const FALLING = 0.95;

export const noUsage = (): UsageState => ({ within: 0, beyond: [] });

/**
 * An instance uses some CPU however few requests it gets. So the same version uses no more for each request on a busier
 * instance, and no more in all on a quieter one, and the limit is the looser of those two.
 */
export function compareCpu(
  { stable, candidate }: BySide<Usage>,
  perSecond: BySide<number>,
  maxChange: number,
): Comparison {
  const alike = Math.max(
    (stable.value / perSecond.stable) * perSecond.candidate,
    (stable.value / stable.instances) * candidate.instances,
  );
  const allowed = alike * (1 + maxChange / 100) + SPARE_CORES * candidate.instances;
  return {
    candidate: (1000 * candidate.value) / perSecond.candidate,
    stable: (1000 * stable.value) / perSecond.stable,
    limit: (1000 * allowed) / perSecond.candidate,
  };
}

/** Stable may shrink as its traffic leaves, so `stablePeak` is the most bytes that it has been seen to use. */
export function compareMemory(candidate: number, stablePeak: number, maxChange: number): Comparison {
  const stable = stablePeak / MIB;
  return { candidate: candidate / MIB, stable, limit: stable + Math.max((stable * maxChange) / 100, SPARE_MIB) };
}

function describe(kind: UsageKind, { candidate, stable, limit }: Comparison): string {
  const { label, format } = KINDS[kind];
  return `${label} is ${format(candidate)} on the candidate and ${format(stable)} on stable; the limit is ${format(limit)}`;
}

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] ?? 0) + (sorted[sorted.length >> 1] ?? 0)) / 2;
}

/** A compiler can be busy long after latency has settled, and then only the fall in its use shows it. */
function isFalling(values: number[]): boolean {
  const half = values.length >> 1;
  return half > 0 && median(values.slice(-half)) < FALLING * median(values.slice(0, half));
}

/** CPU counts only in the `decisive` step, where the candidate is warmest and its load is most like stable's. */
const counts = (kind: UsageKind, decisive: boolean): boolean => decisive || kind === 'memory';

export function addUsage(
  kind: UsageKind,
  before: UsageState,
  latest: Comparison | { fault: string },
  decisive: boolean,
): UsageState {
  if (before.failure) return before;
  if ('fault' in latest) return { ...before, latest };
  if (latest.candidate <= latest.limit) return { latest, within: before.within + 1, beyond: [] };
  const beyond = [...before.beyond, toFigures(latest.candidate / latest.limit, 4)].slice(-MAX_KEPT);
  const fails = counts(kind, decisive) && beyond.length >= KINDS[kind].failsAfter && !isFalling(beyond);
  const failure = fails ? `${describe(kind, latest)} (${plural(beyond.length, 'reading')} in a row)` : undefined;
  return { latest, within: 0, beyond, failure };
}

/** Only the `decisive` step waits for readings. While the candidate is `cold`, none is taken. */
export function ruleOnUsage(kind: UsageKind, state: UsageState, decisive: boolean, cold: boolean): Ruling | undefined {
  const wait = (reason: string): Ruling => ({ verdict: 'wait', reason, undecided: true });
  const [{ latest, within, beyond, failure }, { label }] = [state, KINDS[kind]];
  if (failure) return { verdict: 'fail', reason: failure, undecided: false };
  if (cold) return decisive ? wait(`${label} is not compared while the candidate may still be cold`) : undefined;
  if (latest && 'fault' in latest) return wait(`no data for ${label}: ${latest.fault}`);
  if (latest && beyond.length > 0 && counts(kind, decisive))
    return wait(`${isFalling(beyond) ? 'still falling' : 'possible harm'}: ${describe(kind, latest)}`);
  return decisive && within < PASSES_AFTER ? wait(`waiting for ${PASSES_AFTER} readings of ${label}`) : undefined;
}

export function usageFinding(kind: UsageKind, { latest, within }: UsageState, ruling: Ruling | undefined): Finding {
  const { label, format } = KINDS[kind];
  const read = latest && !('fault' in latest) ? latest : undefined;
  const calm = within >= PASSES_AFTER ? 'safe' : 'watched';
  return {
    metric: label,
    candidate: read ? format(read.candidate) : '',
    stable: read ? format(read.stable) : '',
    limit: read ? `≤ ${format(read.limit)}` : '',
    state: ruling?.verdict === 'fail' ? 'failed' : ruling ? 'undecided' : calm,
    note: latest ? ('fault' in latest ? latest.fault : undefined) : 'not read in this step',
  };
}
