import { formatDuration, formatLatency, formatSetting, formatShare, plural } from '../../common/format.js';
import { sum } from '../../common/lists.js';
import type { DrillPlan } from '../../spec/plan/drill.js';
import {
  type DrillEvidence,
  type FaultPeriod,
  faultPeriodOf,
  measureDrill,
  probeMasksOf,
  unwatchedMs,
} from './evidence.js';
import { namesOf } from './rounds.js';
import type { DrillEnding, FaultTargets } from './status.js';

const DEFAULT_BLAST_RADIUS = 50;

/** Returns why the faults exceed the blast radius, if they do. The hits of several faults on one target add up. */
export function whyOverBlastRadius({ settings }: DrillPlan, selections: FaultTargets[]): string | undefined {
  for (const [i, { radius }] of selections.entries()) {
    if (!radius) continue;
    const hit = Math.min(
      radius.total,
      sum(selections.map((selection) => (selection.radius?.of === radius.of ? selection.radius.hit : 0))),
    );
    // A fault at the gateway has no default limit, because one call undoes it and it expires by itself.
    const limit = settings.blastRadius ?? (settings.fault[i]?.gateway ? 100 : DEFAULT_BLAST_RADIUS);
    if (100 * hit > limit * radius.total)
      return `it would hit ${formatShare(hit / radius.total)} of ${radius.of}; the limit is ${limit}%, and blastRadius sets it`;
  }
  return undefined;
}

/** Says why the probes in `bits` were down, for up to three of them. */
export function describeDown(plan: DrillPlan, { details }: DrillEvidence, bits: number): string {
  return namesOf(probeMasksOf(plan).names, bits)
    .slice(0, 3)
    .map((name) => `${name}: ${details[name]}`)
    .join('; ');
}

/** Returns the longest time from the first to the last of consecutive failed rounds. */
function longestOutage({ rounds, failed }: FaultPeriod): number {
  const failures = new Set(failed);
  let longest = 0;
  let since: number | undefined;
  for (const round of rounds) {
    since = failures.has(round) ? (since ?? round[0]) : undefined;
    if (since !== undefined) longest = Math.max(longest, round[0] - since);
  }
  return longest;
}

/** Returns why the drill has failed, if it has. The fault can then be undone early, as it has nothing more to show. */
export function whyDrillFailed(plan: DrillPlan, evidence: DrillEvidence): string | undefined {
  const period = faultPeriodOf(plan, evidence);
  if (!period) return undefined;
  const { stop, expect } = plan.settings;
  const masks = probeMasksOf(plan);
  const tripped = period.rounds.find(([, , down]) => down & masks.stop)?.[2];
  const cause = describeDown(plan, evidence, (period.failed.at(-1)?.[2] ?? 0) & masks.users);
  const because = cause && ` (${cause})`;
  const outage = longestOutage(period);
  const lost = measureDrill(plan, evidence)?.requestsLost ?? 0;

  if (tripped) return `a stop condition was met: ${describeDown(plan, evidence, tripped & masks.stop)}`;
  if (outage > (stop.downFor ?? Infinity))
    return `a stop condition was met: the service was down for ${formatLatency(outage)}; the limit is ${formatSetting(stop.downFor ?? 0)}${because}`;
  if ((period.lastFailureMs ?? 0) > (expect.failoverWithin ?? Infinity))
    return `no failover: requests still failed ${formatLatency(period.lastFailureMs ?? 0)} after the fault began; the limit is ${formatLatency(expect.failoverWithin ?? 0)}${because}`;
  return lost > (expect.maxLost ?? Infinity)
    ? `${plural(lost, 'request')} lost; the limit is ${expect.maxLost}`
    : undefined;
}

/** Returns why there is no proof that the fault took hold, or undefined if there is proof. */
export function whyFaultUnproven(plan: DrillPlan, evidence: DrillEvidence): string | undefined {
  const { names, users, affected } = probeMasksOf(plan);
  const period = faultPeriodOf(plan, evidence);
  const everDown = period?.rounds.reduce((bits, [, , down]) => bits | down, 0) ?? 0;
  const [stayedUp] = namesOf(names, affected & ~everDown);
  if (stayedUp) return `the probe ${stayedUp} stayed up`;
  const states = plan.settings.fault.map((_, i) => evidence.states[i]?.tookHold);
  const ineffective = states.indexOf(false);
  if (ineffective >= 0)
    return plan.settings.fault[ineffective]?.gateway
      ? 'no request and no health check met it'
      : 'its target stayed in service';
  if (!states.includes(undefined) || everDown & (users | affected) || period?.failed.length) return undefined;
  return 'no probe went down; name one that it must take down under `affected`';
}

function whyItPassed(plan: DrillPlan, evidence: DrillEvidence): string {
  const {
    timeToFailOverMs: failover = null,
    timeToRecoverMs: recovery = 0,
    requestsLost = 0,
  } = measureDrill(plan, evidence) ?? {};
  const { failoverWithin } = plan.settings.expect;
  const recovered = `recovered ${recovery ? `${formatLatency(recovery)} after the undo` : 'at once'}`;
  if (requestsLost === 0) return `no request was lost, and it ${recovered}`;
  const lost = `lost ${plural(requestsLost, 'request')}, and ${recovered}`;
  if (failover === null) return `it ${lost}`;
  const limit = failoverWithin === undefined ? '' : ` (the limit is ${formatLatency(failoverWithin)})`;
  return `it failed over in ${formatLatency(failover)}${limit}, ${lost}`;
}

/** Returns the outcome of a drill whose service has recovered. `stop` is why it was cut short, if it was. */
export function judgeDrill(plan: DrillPlan, evidence: DrillEvidence, stop?: DrillEnding): DrillEnding {
  const unwatched = unwatchedMs(plan, evidence);
  if (unwatched > 0 && stop?.outcome !== 'failed') {
    const also = stop ? `; ${stop.reason.replace(/^the drill was interrupted: /, '')}` : '';
    return {
      outcome: 'inconclusive',
      reason: `the drill was interrupted: no worker watched it for ${formatDuration(unwatched)}${also}`,
    };
  }
  if (stop) return stop;
  const breach = whyDrillFailed(plan, evidence);
  const doubt = whyFaultUnproven(plan, evidence);
  if (breach) return { outcome: 'failed', reason: breach };
  if (doubt) return { outcome: 'inconclusive', reason: `there is no proof that the fault took hold: ${doubt}` };
  if (plan.settings.expect.failoverWithin !== undefined && measureDrill(plan, evidence)?.timeToFailOverMs === null)
    return { outcome: 'inconclusive', reason: 'the fault ended before any probe had shown that the service held up' };
  return { outcome: 'passed', reason: whyItPassed(plan, evidence) };
}
