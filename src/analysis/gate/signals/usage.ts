// Judges what the candidate's instances use: CPU for each request, and memory.
import { formatLatency, plural, toSignificantFigures } from '../../../common/format.js';
import { type Finding, stateAfter } from '../explain/findings.js';
import { fail, type GateResult, waitForEvidence } from '../verdict.js';

/** A side's busy cores, the bytes of its largest instance, or its restarts. */
export interface Usage {
  value: number;
  instances: number;
}

/** One reading against its limit, in milliseconds of CPU for each request or in MiB of memory. */
export interface UsageComparison {
  candidate: number;
  stable: number;
  limit: number;
}

/** The evidence on CPU or on memory. Its keys are stored in running workflows. */
export interface UsageState {
  /** The latest reading in this step. `fault` holds the reason why it has no values. */
  latest?: UsageComparison | { fault: string };
  /** How many readings in a row have kept to the limit. */
  within: number;
  /** The latest readings in a row that were beyond the limit, each as a multiple of it. */
  beyond: number[];
  failure?: string;
}

export type UsageKind = 'cpu' | 'memory';
type BySide<T> = Record<'stable' | 'candidate', T>;

const KINDS = {
  cpu: { label: 'CPU for each request', format: formatLatency, failsAfter: 5 },
  memory: { label: 'memory', format: (mib: number): string => `${toSignificantFigures(mib, 4)} MiB`, failsAfter: 3 },
};

const MIB = 2 ** 20;
/** Each instance may always use this much more than stable's do, since a share of next to nothing is only noise. */
const SPARE_CORES = 0.02;
const SPARE_MIB = 64;
/** The decisive step needs this many readings in a row within the limit. */
const PASSES_AFTER = 2;
const MAX_KEPT_READINGS = 30;
/** Usage is falling if the median of the later readings is below this fraction of that of the earlier ones. */
const FALLING_BELOW = 0.95;

export const noUsage = (): UsageState => ({ within: 0, beyond: [] });

/**
 * An instance uses some CPU however few requests it gets. So the same version uses no more for each request on a busier
 * instance, and no more in all on a quieter one, and the limit is the looser of those two.
 */
export function compareCpu(
  { stable, candidate }: BySide<Usage>,
  perSecond: BySide<number>,
  maxChange: number,
): UsageComparison {
  const expected = Math.max(
    (stable.value / perSecond.stable) * perSecond.candidate,
    (stable.value / stable.instances) * candidate.instances,
  );
  const allowed = expected * (1 + maxChange / 100) + SPARE_CORES * candidate.instances;
  return {
    candidate: (1000 * candidate.value) / perSecond.candidate,
    stable: (1000 * stable.value) / perSecond.stable,
    limit: (1000 * allowed) / perSecond.candidate,
  };
}

/** Stable may shrink as its traffic leaves, so `stablePeak` is the most bytes that it has been seen to use. */
export function compareMemory(candidate: number, stablePeak: number, maxChange: number): UsageComparison {
  const stable = stablePeak / MIB;
  return { candidate: candidate / MIB, stable, limit: stable + Math.max((stable * maxChange) / 100, SPARE_MIB) };
}

function describeUsage(kind: UsageKind, { candidate, stable, limit }: UsageComparison): string {
  const { label, format } = KINDS[kind];
  return `${label} is ${format(candidate)} on the candidate and ${format(stable)} on stable; the limit is ${format(limit)}`;
}

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] ?? 0) + (sorted[sorted.length >> 1] ?? 0)) / 2;
}

/** Whether usage is still falling. A JIT can be busy long after latency has settled, and only that fall shows it. */
function isFalling(values: number[]): boolean {
  const half = values.length >> 1;
  return half > 0 && median(values.slice(-half)) < FALLING_BELOW * median(values.slice(0, half));
}

/** CPU can fail only the decisive step, where the candidate is warmest and its load is most like stable's. */
const canFail = (kind: UsageKind, decisive: boolean): boolean => decisive || kind === 'memory';

export function addUsage(
  kind: UsageKind,
  before: UsageState,
  latest: UsageComparison | { fault: string },
  decisive: boolean,
): UsageState {
  if (before.failure) return before;
  if ('fault' in latest) return { ...before, latest };
  if (latest.candidate <= latest.limit) return { latest, within: before.within + 1, beyond: [] };
  const beyond = [...before.beyond, toSignificantFigures(latest.candidate / latest.limit, 4)].slice(-MAX_KEPT_READINGS);
  const fails = canFail(kind, decisive) && beyond.length >= KINDS[kind].failsAfter && !isFalling(beyond);
  const failure = fails ? `${describeUsage(kind, latest)} (${plural(beyond.length, 'reading')} in a row)` : undefined;
  return { latest, within: 0, beyond, failure };
}

/**
 * Returns the objection to a pass, or undefined if there is none. Only the decisive step waits for readings. While the
 * candidate is `cold`, none is taken.
 */
export function judgeUsage(
  kind: UsageKind,
  state: UsageState,
  decisive: boolean,
  cold: boolean,
): GateResult | undefined {
  const { latest, within, beyond, failure } = state;
  const { label } = KINDS[kind];
  if (failure) return fail(failure);
  if (cold) {
    return decisive ? waitForEvidence(`${label} is not compared while the candidate may still be cold`) : undefined;
  }
  if (latest && 'fault' in latest) return waitForEvidence(`no data for ${label}: ${latest.fault}`);
  if (latest && beyond.length > 0 && canFail(kind, decisive)) {
    return waitForEvidence(`${isFalling(beyond) ? 'still falling' : 'possible harm'}: ${describeUsage(kind, latest)}`);
  }
  if (decisive && within < PASSES_AFTER) return waitForEvidence(`waiting for ${PASSES_AFTER} readings of ${label}`);
  return undefined;
}

export function usageFinding(
  kind: UsageKind,
  { latest, within }: UsageState,
  objection: GateResult | undefined,
): Finding {
  const { label, format } = KINDS[kind];
  const read = latest && !('fault' in latest) ? latest : undefined;
  const problem = latest && 'fault' in latest ? latest.fault : undefined;
  return {
    metric: label,
    candidate: read ? format(read.candidate) : '',
    stable: read ? format(read.stable) : '',
    limit: read ? `≤ ${format(read.limit)}` : '',
    state: stateAfter(objection, within >= PASSES_AFTER ? 'safe' : 'watched'),
    note: latest ? problem : 'not read in this step',
  };
}
