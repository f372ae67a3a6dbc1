// What the rounds of probes say about a drill. Every time here is on the workers' clock.
import { sum } from '../../common/lists.js';
import type { DrillPlan } from '../../spec/plan/drill.js';
import { bitsOf, gapLimit, type Round } from './rounds.js';
import type { DrillFigures, FaultState } from './status.js';

/** A round that has waited this long when the fault is undone was saved by the undo, and not by a failover. */
const STUCK_MS = 1000;

export interface Evidence {
  rounds: Round[];
  details: Record<string, string>;
  /** Each fault's injection, from the call to its answer. */
  injections: { from: number; to: number }[];
  states: FaultState[];
  undoneAt?: number;
  /** When the targets were as before, if that had to be waited for. */
  restoredAt?: number;
  recovered?: boolean;
  /** A drill begun by 0.2 took half of a gap after a failed round for downtime, and has to replay so. */
  blamesGaps?: boolean;
}

export interface Masks {
  names: string[];
  users: number;
  affected: number;
  stop: number;
  /** Whatever must be up before the fault and after it. */
  all: number;
}

export function masksOf({ probes, settings }: DrillPlan): Masks {
  const names = Object.keys(probes).sort();
  const users = bitsOf(
    names,
    settings.probes.filter((name) => probes[name]?.critical),
  );
  const [affected, stop] = [bitsOf(names, settings.affected ?? []), bitsOf(names, settings.stop.probes ?? [])];
  return { names, users, affected, stop, all: users | affected | stop };
}

/** The latest unbroken run of rounds in which everything was up, from `since` on. */
export function steadyRun(plan: DrillPlan, { rounds }: Evidence, since = 0): { from: number; ms: number } | undefined {
  const { all } = masksOf(plan);
  const to = rounds.at(-1)?.[0] ?? 0;
  let from: number | undefined;
  for (let i = rounds.length - 1; i >= 0; i--) {
    const [at, , down] = rounds[i] as Round;
    if (at < since || down & all || (from ?? at) - at > gapLimit(plan.settings.every)) break;
    from = at;
  }
  return from === undefined ? undefined : { from, ms: to - from };
}

export interface Trial {
  /** When the fault began, as nearly as its call and the probes tell. */
  faultAt: number;
  /** The rounds that began under the fault. */
  rounds: Round[];
  /** Those in which users would have been let down. */
  failed: Round[];
  /** When the last request was lost, after the fault began. Absent if none was. */
  lastFailureMs?: number;
  lost: number;
}

export function trialOf(plan: DrillPlan, evidence: Evidence): Trial | undefined {
  const { injections, states, undoneAt = Infinity } = evidence;
  const [first] = injections;
  if (!first) return undefined;
  const { users, affected } = masksOf(plan);
  const rounds = evidence.rounds.filter(([at]) => at >= first.from && at < undoneAt);
  const feltBy = Math.min(first.to, rounds.find(([, , down]) => down & (users | affected))?.[0] ?? Infinity);
  const faultAt = ((rounds.findLast(([at]) => at < feltBy)?.[0] ?? first.from) + feltBy) / 2;
  const usual = rounds.reduce(
    (most, [at, ms, down]) => (at + ms < undoneAt && !(down & users) ? Math.max(most, ms) : most),
    0,
  );
  const isStuck = ([at, ms]: Round): boolean => at + ms > undoneAt && undoneAt - at > Math.max(STUCK_MS, 2 * usual);
  const failed = rounds.filter((round) => round[2] & users || isStuck(round));

  const last = failed.at(-1)?.[0];
  const reach = evidence.blamesGaps ? Infinity : gapLimit(plan.settings.every);
  const next = rounds.find(([at]) => last !== undefined && at > last && at - last <= reach)?.[0];
  const ends = [
    // The truth lies between the last round that failed and the next, unless nobody watched in between.
    ...(last === undefined ? [] : [(last + (next ?? last + plan.settings.every)) / 2]),
    ...states.flatMap(({ lastLostMs }, i) =>
      lastLostMs === undefined ? [] : (i > 0 ? (injections[i]?.to ?? faultAt) : faultAt) + lastLostMs,
    ),
  ];
  return {
    faultAt,
    rounds,
    failed,
    lastFailureMs: ends.length > 0 ? Math.max(0, Math.round(Math.max(...ends) - faultAt)) : undefined,
    lost: Math.max(failed.length, sum(states.map(({ lost = 0 }) => lost))),
  };
}

/** The longest time under the fault that nobody was watching. */
export function unwatchedMs(plan: DrillPlan, { rounds, injections, undoneAt = Infinity }: Evidence): number {
  const from = injections[0]?.from ?? Infinity;
  const longest = rounds.reduce((most, [at], i) => {
    const before = rounds[i - 1]?.[0] ?? at;
    return at > from && before < undoneAt ? Math.max(most, at - before) : most;
  }, 0);
  return longest > gapLimit(plan.settings.every) ? longest : 0;
}

function recoveryMs(plan: DrillPlan, { rounds, undoneAt, restoredAt = 0, recovered }: Evidence): number | null {
  if (!recovered || undoneAt === undefined) return null;
  const { all } = masksOf(plan);
  const lastDown = rounds.findLast(([, , down]) => down & all)?.[0] ?? 0;
  return Math.round(Math.max(undoneAt, restoredAt, lastDown + plan.settings.every / 2) - undoneAt);
}

export function figuresOf(plan: DrillPlan, evidence: Evidence): DrillFigures | undefined {
  const trial = trialOf(plan, evidence);
  if (!trial) return undefined;
  const { faultAt, rounds, failed, lastFailureMs, lost } = trial;
  const { users, affected } = masksOf(plan);
  const { steady, expect } = plan.settings;
  const byChecks = evidence.states.flatMap(({ detectedMs }) => detectedMs ?? []);
  const byProbes = rounds.find(([, , down]) => down & (users | affected))?.[0];
  // Failures that merely paused when the fault ended are no failover.
  const quietMs = (rounds.at(-1)?.[0] ?? faultAt) - faultAt - (lastFailureMs ?? 0);
  const held = quietMs >= steady || (quietMs > 0 && (lastFailureMs ?? 0) <= (expect.failoverWithin ?? 0));
  const afterwards = evidence.rounds.filter(([at]) => at >= (evidence.undoneAt ?? Infinity));
  const failedAfterwards = afterwards.filter(([, , down]) => down & users).length;
  // Where the gateway counts, what matters is when it noticed, and not when the drill did.
  const atGateway = plan.settings.fault.every(({ gateway }) => gateway);
  const detected =
    byChecks.length > 0
      ? Math.max(...byChecks)
      : atGateway || byProbes === undefined
        ? null
        : Math.round(byProbes - faultAt);
  return {
    timeToDetectMs: detected,
    detectedBy: detected === null ? null : byChecks.length > 0 ? 'health checks' : 'probes',
    timeToFailOverMs: held && unwatchedMs(plan, evidence) === 0 ? (lastFailureMs ?? 0) : null,
    timeToRecoverMs: recoveryMs(plan, evidence),
    requestsLost: lost + failedAfterwards,
    rounds: rounds.length + afterwards.length,
    failedRounds: failed.length + failedAfterwards,
  };
}
