// Probes the service throughout a drill: before the fault, under it, and until it has recovered.
import { CancellationScope, condition, defineSignal, isCancellation, setHandler } from '@temporalio/workflow';
import { measureDrill, probeMasksOf, steadyStreak } from '../../src/availability/drill/evidence.js';
import { newRounds, OBSERVED, type ProbeRound, type RoundBatch } from '../../src/availability/drill/rounds.js';
import { describeDown, whyDrillFailed } from '../../src/availability/drill/verdict.js';
import { formatLatency, formatSetting, oneLine, UNIT_MS } from '../../src/common/format.js';
import { activities, reasonOf, withStartToClose } from '../shared/activities.js';
import type { DrillRun } from './run.js';
import { faultTarget } from './undo.js';

/** The most signals in which the probes' rounds are sent, so that a long drill fits into one history. */
const MAX_BATCHES = 400;
/** A drill that is held up longer than this would inject at a time that nobody chose. */
const MAX_START_DELAY_MS = 2 * UNIT_MS.m;

/**
 * Starts the activity that runs the probes, and stops the drill as soon as they show a breach. The probes outlast a
 * cancellation, since the recovery must be measured too. Returns the function that stops them.
 */
export function startProbing(run: DrillRun): () => void {
  const { plan, evidence } = run;
  const { every, steady, duration, expect, probes } = plan.settings;
  const longestDrillMs = 2 * steady + duration + expect.recoverWithin;

  function onObserved(payload: RoundBatch): void {
    const rounds = newRounds(evidence.rounds, payload);
    for (const round of rounds) evidence.rounds.push(round);
    if (rounds.length === 0) return;
    for (const [name, detail] of Object.entries(payload.details ?? {})) {
      evidence.details[name] = oneLine(String(detail));
    }
    stopIfBreached(run);
    run.show(run.detail);
  }
  setHandler(defineSignal<[RoundBatch]>(OBSERVED), onObserved, { description: "Sent by the drill's own probes" });

  const calls = activities(
    `Probe every ${formatSetting(every)}`,
    UNIT_MS.m,
    withStartToClose(longestDrillMs + 2 * UNIT_MS.h),
  );
  const timing = { everyMs: every, batchMs: Math.max(500, longestDrillMs / MAX_BATCHES), timed: probes };
  const scope = new CancellationScope({ cancellable: true, parent: new CancellationScope({ cancellable: false }) });
  scope
    .run(() => calls.watchProbes(plan.probes, timing))
    .catch((error: unknown) => {
      if (isCancellation(error)) return;
      run.probesFailure = `the probes could not be run: ${reasonOf(error)}`;
      run.stop({ outcome: run.hasInjected ? 'inconclusive' : 'not-started', reason: run.probesFailure });
    });
  return () => scope.cancel();
}

/** Stops the drill as failed if, under the fault, the service has exceeded one of the limits that the spec expects. */
export function stopIfBreached(run: DrillRun): void {
  const underFault = !run.state.stop && (run.phase === 'injecting' || run.phase === 'fault');
  const reason = underFault && whyDrillFailed(run.plan, run.evidence);
  if (!reason) return;
  run.note('stopped', reason);
  run.stop({ outcome: 'failed', reason });
}

/** Waits until every probe has been up for the `steady` time. Otherwise it ends the drill as not started. */
export async function proveSteadyState(run: DrillRun): Promise<void> {
  const { plan, evidence } = run;
  const { steady } = plan.settings;
  const { all } = probeMasksOf(plan);
  const refuse = (reason: string): never => run.abort({ outcome: 'not-started', error: 'unavailable', reason });
  const firstDownRound = (): ProbeRound | undefined => evidence.rounds.find(([, , down]) => down & all);
  run.show(`every probe must be up for ${formatSetting(steady)}`, 'steady-state');

  const isDecided = (): boolean => firstDownRound() !== undefined || (steadyStreak(plan, evidence)?.ms ?? 0) >= steady;
  await condition(isDecided, steady + MAX_START_DELAY_MS, { summary: 'Check the steady state' });
  const down = firstDownRound()?.[2];
  if (down) refuse(`no steady state: ${describeDown(plan, evidence, down & all)}`);
  const isLate = Date.now() > Date.parse(run.startedAt) + steady + MAX_START_DELAY_MS;
  if (!isDecided() || isLate) refuse('no worker ran the drill in time');
  run.note('steady', `every probe was up for ${formatSetting(steady)}`);
}

/** Waits until the targets and the probes have recovered. If they do not in time, it returns what is still wrong. */
export async function proveRecovery(run: DrillRun): Promise<string | undefined> {
  const { plan, evidence } = run;
  const { steady, expect } = plan.settings;
  const tooSlow = `not recovered within ${formatSetting(expect.recoverWithin)} of the undo`;
  run.show(`every probe must be up for ${formatSetting(steady)} again`, 'recovering');

  const calls = activities('Wait until the target is as before', 10_000, withStartToClose(expect.recoverWithin));
  const targets = await Promise.all(
    run.faults.flatMap(({ aim, state }, i) =>
      state === 'undone' && aim.radius
        ? calls
            .awaitRecovery(faultTarget(plan, run.id, i), aim, expect.recoverWithin)
            .catch((error: unknown) => ({ at: 0, problem: reasonOf(error) }))
        : [],
    ),
  );
  const problem = targets.find((target) => target.problem)?.problem;
  if (problem) return `${tooSlow}: ${problem}`;
  evidence.restoredAt = Math.max(0, ...targets.map(({ at = 0 }) => at));

  const { all } = probeMasksOf(plan);
  const undoneAt = evidence.undoneAt ?? 0;
  const isSteady = (): boolean =>
    (steadyStreak(plan, evidence, Math.max(undoneAt, evidence.restoredAt ?? 0))?.ms ?? 0) >= steady;
  // Only a round in which a probe was down can show that time has run out. A timer would also fire if no worker had probed.
  const overdueRound = (): ProbeRound | undefined =>
    evidence.rounds.findLast(([at, , down]) => at > undoneAt + expect.recoverWithin && down & all);
  await condition(() => isSteady() || overdueRound() !== undefined || run.probesFailure !== undefined);
  if (!isSteady())
    return run.probesFailure ?? `${tooSlow}: ${describeDown(plan, evidence, (overdueRound()?.[2] ?? 0) & all)}`;
  evidence.recovered = true;
  const took = measureDrill(plan, evidence)?.timeToRecoverMs;
  run.note('recovered', took ? `${formatLatency(took)} after the undo` : 'at once');
  return undefined;
}
