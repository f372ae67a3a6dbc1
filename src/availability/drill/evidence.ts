// Computes a drill's figures from its rounds of probes. Every time here is on the workers' clock.
import { sum } from '../../common/lists.js';
import type { DrillPlan } from '../../spec/plan/drill.js';
import { bitsOf, maxGapMs, type ProbeRound } from './rounds.js';
import type { DrillFigures, FaultState } from './status.js';

/** A round that has hung this long when the fault is undone counts as failed: the undo saved it, not a failover. */
const STUCK_MS = 1000;

/** Everything that a drill has observed so far. */
export interface DrillEvidence {
  rounds: ProbeRound[];
  /** Why each probe was last down, by name. */
  details: Record<string, string>;
  /** The time span of each fault's injection, from the call to its answer. */
  injections: { from: number; to: number }[];
  states: FaultState[];
  undoneAt?: number;
  /** When the fault's targets were back in their earlier state, if the drill had to wait for that. */
  restoredAt?: number;
  recovered?: boolean;
  /**
   * Set for a drill that version 0.2 began. That version counted half of an unwatched gap after a failed round as
   * downtime, and its histories must replay with the same result.
   */
  blamesGaps?: boolean;
}

/** Groups of probes as bit masks, to test a round's `down` against. */
export interface ProbeMasks {
  /** Every probe, in the order of the bits. */
  names: string[];
  /** The critical probes, which stand for what users see. */
  users: number;
  /** The probes that the fault is expected to take down. */
  affected: number;
  /** The probes that stop the drill if they go down. */
  stop: number;
  /** All three groups. These must be up before the fault and after it. */
  all: number;
}

export function probeMasksOf({ probes, settings }: DrillPlan): ProbeMasks {
  const names = Object.keys(probes).sort();
  const users = bitsOf(
    names,
    settings.probes.filter((name) => probes[name]?.critical),
  );
  const affected = bitsOf(names, settings.affected ?? []);
  const stop = bitsOf(names, settings.stop.probes ?? []);
  return { names, users, affected, stop, all: users | affected | stop };
}

/** Returns the latest unbroken streak of rounds in which every probe was up, from `since` on. */
export function steadyStreak(
  plan: DrillPlan,
  { rounds }: DrillEvidence,
  since = 0,
): { from: number; ms: number } | undefined {
  const { all } = probeMasksOf(plan);
  const to = rounds.at(-1)?.[0] ?? 0;
  let from: number | undefined;
  for (let i = rounds.length - 1; i >= 0; i--) {
    const [at, , down] = rounds[i] as ProbeRound;
    if (at < since || down & all || (from ?? at) - at > maxGapMs(plan.settings.every)) break;
    from = at;
  }
  return from === undefined ? undefined : { from, ms: to - from };
}

/** What happened between the injection and the undo. */
export interface FaultPeriod {
  /** When the fault began, as estimated from its injection and from the probes. */
  faultAt: number;
  /** The rounds that began under the fault. */
  rounds: ProbeRound[];
  /** The rounds in which a critical probe was down or hung. */
  failed: ProbeRound[];
  /** How long after the fault began the last request was lost. It is absent if none was. */
  lastFailureMs?: number;
  /** The number of requests that were lost. */
  lost: number;
}

/** Returns undefined until a fault has been injected. */
export function faultPeriodOf(plan: DrillPlan, evidence: DrillEvidence): FaultPeriod | undefined {
  const { injections, states, undoneAt = Infinity } = evidence;
  const [first] = injections;
  if (!first) return undefined;
  const { users, affected } = probeMasksOf(plan);
  const rounds = evidence.rounds.filter(([at]) => at >= first.from && at < undoneAt);
  const effectiveBy = Math.min(first.to, rounds.find(([, , down]) => down & (users | affected))?.[0] ?? Infinity);
  const faultAt = ((rounds.findLast(([at]) => at < effectiveBy)?.[0] ?? first.from) + effectiveBy) / 2;
  const slowestGoodMs = rounds.reduce(
    (most, [at, ms, down]) => (at + ms < undoneAt && !(down & users) ? Math.max(most, ms) : most),
    0,
  );
  const isStuck = ([at, ms]: ProbeRound): boolean =>
    at + ms > undoneAt && undoneAt - at > Math.max(STUCK_MS, 2 * slowestGoodMs);
  const failed = rounds.filter((round) => round[2] & users || isStuck(round));

  const last = failed.at(-1)?.[0];
  const maxGap = evidence.blamesGaps ? Infinity : maxGapMs(plan.settings.every);
  const next = rounds.find(([at]) => last !== undefined && at > last && at - last <= maxGap)?.[0];
  const ends = [
    // The failures ended between the last failed round and the next. If that came late, its due time is used.
    ...(last === undefined ? [] : [(last + (next ?? last + plan.settings.every)) / 2]),
    ...states.flatMap(({ lastLostMs }, i) => {
      const beganAt = i > 0 ? (injections[i]?.to ?? faultAt) : faultAt;
      return lastLostMs === undefined ? [] : beganAt + lastLostMs;
    }),
  ];
  return {
    faultAt,
    rounds,
    failed,
    lastFailureMs: ends.length > 0 ? Math.max(0, Math.round(Math.max(...ends) - faultAt)) : undefined,
    lost: Math.max(failed.length, sum(states.map(({ lost = 0 }) => lost))),
  };
}

/** Returns the longest gap between rounds under the fault, or 0 if none was long enough to count as unwatched. */
export function unwatchedMs(plan: DrillPlan, { rounds, injections, undoneAt = Infinity }: DrillEvidence): number {
  const from = injections[0]?.from ?? Infinity;
  const longest = rounds.reduce((most, [at], i) => {
    const before = rounds[i - 1]?.[0] ?? at;
    return at > from && before < undoneAt ? Math.max(most, at - before) : most;
  }, 0);
  return longest > maxGapMs(plan.settings.every) ? longest : 0;
}

function recoveryMs(plan: DrillPlan, { rounds, undoneAt, restoredAt = 0, recovered }: DrillEvidence): number | null {
  if (!recovered || undoneAt === undefined) return null;
  const { all } = probeMasksOf(plan);
  const lastDown = rounds.findLast(([, , down]) => down & all)?.[0] ?? 0;
  return Math.round(Math.max(undoneAt, restoredAt, lastDown + plan.settings.every / 2) - undoneAt);
}

/** Returns when the fault was detected: by health checks if an injector saw that, and otherwise by the probes. */
function detectionOf(
  plan: DrillPlan,
  { states }: DrillEvidence,
  { faultAt, rounds }: FaultPeriod,
): Pick<DrillFigures, 'timeToDetectMs' | 'detectedBy'> {
  const byChecks = states.flatMap(({ detectedMs }) => detectedMs ?? []);
  if (byChecks.length > 0) return { timeToDetectMs: Math.max(...byChecks), detectedBy: 'health checks' };
  const { users, affected } = probeMasksOf(plan);
  const firstDownAt = rounds.find(([, , down]) => down & (users | affected))?.[0];
  // For a fault at the gateway, what matters is when the gateway noticed, and not when the drill's probes did.
  const atGateway = plan.settings.fault.every(({ gateway }) => gateway);
  if (atGateway || firstDownAt === undefined) return { timeToDetectMs: null, detectedBy: null };
  return { timeToDetectMs: Math.round(firstDownAt - faultAt), detectedBy: 'probes' };
}

/** Returns the drill's figures so far, or undefined until a fault has been injected. */
export function measureDrill(plan: DrillPlan, evidence: DrillEvidence): DrillFigures | undefined {
  const period = faultPeriodOf(plan, evidence);
  if (!period) return undefined;
  const { faultAt, rounds, failed, lastFailureMs, lost } = period;
  const { users } = probeMasksOf(plan);
  const { steady, expect } = plan.settings;
  // A failover needs a quiet time under the fault. Failures that stopped only because the fault ended are not one.
  const quietMs = (rounds.at(-1)?.[0] ?? faultAt) - faultAt - (lastFailureMs ?? 0);
  const held = quietMs >= steady || (quietMs > 0 && (lastFailureMs ?? 0) <= (expect.failoverWithin ?? 0));
  const afterwards = evidence.rounds.filter(([at]) => at >= (evidence.undoneAt ?? Infinity));
  const failedAfterwards = afterwards.filter(([, , down]) => down & users).length;
  return {
    ...detectionOf(plan, evidence, period),
    timeToFailOverMs: held && unwatchedMs(plan, evidence) === 0 ? (lastFailureMs ?? 0) : null,
    timeToRecoverMs: recoveryMs(plan, evidence),
    requestsLost: lost + failedAfterwards,
    rounds: rounds.length + afterwards.length,
    failedRounds: failed.length + failedAfterwards,
  };
}
