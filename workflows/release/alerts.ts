// How a release heeds the alerts that a team already has.
import { ApplicationFailure, condition, isCancellation } from '@temporalio/workflow';
import type { Ruling } from '../../src/analysis/gate/judge.js';
import { plural } from '../../src/common/format.js';
import {
  type AlertGroup,
  type AlertReading,
  type AlertState,
  alertWarnings,
  ignoring,
  MAX_IGNORED,
  obstacleIn,
  ruleOnAlerts,
  waitingFor,
  whyNotStarted,
} from '../../src/release/alerts.js';
import { windowMs } from '../../src/release/moves.js';
import { FAILURES } from '../../src/runs/names.js';
import type { ReleasePlan } from '../../src/spec/plan/release.js';
import type { AlertSettings } from '../../src/spec/service/alerts.js';
import { activities, reasonOf, targetOf } from '../shared/activities.js';
import { keepHistoryShort } from './housekeeping.js';
import type { Run } from './run.js';

const PATIENCE_MS = 4000;
const NONE: AlertGroup = { count: 0, names: [], ids: [] };

interface FirstLook {
  /** Without the alerts that are let through. */
  reading: AlertReading;
  ignored: string[];
  warnings: string[];
}

/** A source that cannot be read refuses the release. A wave lets through only what fired before the first wave began. */
async function lookFirst(plan: ReleasePlan, alerts: AlertSettings): Promise<FirstLook> {
  const calls = activities('Preflight: read the alerts', PATIENCE_MS);
  const reading = await calls.checkAlerts({ ...targetOf(plan), alerts }, plan.ignoredAlerts ?? []);
  const inherited = plan.ignoredAlerts?.length ?? 0;
  const letThrough = plan.ignoreFiringAlerts === true && !plan.ignoredAlerts;
  if (letThrough && reading.firing.count > MAX_IGNORED) {
    const why = `${reading.firing.count} alerts are firing, and at most ${MAX_IGNORED} can be ignored; silence them, or narrow release.alerts`;
    throw ApplicationFailure.nonRetryable(why, FAILURES.unavailable);
  }
  return {
    reading: letThrough ? { ...reading, firing: NONE } : reading,
    ignored: ignoring(plan.ignoredAlerts ?? [], letThrough ? reading.firing.ids : [], reading.muted.ids),
    warnings: [
      ...(inherited > 0 ? [`ignoring ${plural(inherited, 'alert')} that fired before the first wave`] : []),
      ...alertWarnings(reading, letThrough),
    ],
  };
}

async function look({ target }: Run, alerts: AlertSettings, { ignored }: AlertState): Promise<AlertReading> {
  try {
    return await activities('Read the alerts', 1000).readAlerts({ ...target, alerts }, ignored);
  } catch (error) {
    if (isCancellation(error)) throw error;
    return { firing: NONE, muted: NONE, unknown: NONE, faults: [`the alerts could not be read: ${reasonOf(error)}`] };
  }
}

/** For a dry run, and for the leader of waves: what a release that started now would find. */
export async function rehearseAlerts(plan: ReleasePlan): Promise<{ ignored?: string[]; warnings: string[] }> {
  const { alerts } = plan.settings;
  if (!alerts) return { warnings: [] };
  const { reading, ignored, warnings } = await lookFirst(plan, alerts);
  const obstacle = obstacleIn(reading);
  return { ignored, warnings: [...warnings, ...(obstacle ? [waitingFor(obstacle, alerts.wait)] : [])] };
}

async function lookBeforeStart(run: Run, alerts: AlertSettings): Promise<[AlertState, AlertReading]> {
  const { plan, state } = run;
  if (state.alerts) return [state.alerts, await look(run, alerts, state.alerts)];
  const { reading, ignored, warnings } = await lookFirst(plan, alerts);
  for (const warning of warnings) run.note('warning', warning);
  state.alerts = { ignored };
  return [state.alerts, reading];
}

/**
 * Before any traffic has moved: waits for one window if an alert stands in the way, and says whether it did. Once the
 * spec's `wait` is over, it ends the release.
 */
export async function waitedForAlerts(run: Run): Promise<boolean> {
  const { plan, state } = run;
  const { alerts } = plan.settings;
  if (!alerts || run.step) return false;
  const [known, reading] = await lookBeforeStart(run, alerts);
  known.ignored = ignoring(known.ignored, state.forced ? reading.firing.ids : [], reading.muted.ids);
  const obstacle = state.forced ? undefined : obstacleIn(reading);
  if (!obstacle) {
    if (known.waitingSince !== undefined && !state.forced) run.note('alerts cleared', 'no alert holds up the start');
    known.waitingSince = undefined;
    return false;
  }

  const leftMs = (known.waitingSince ?? Date.now()) + alerts.wait - Date.now();
  if (leftMs <= 0) {
    const reason = whyNotStarted(reading, alerts.wait, plan.ignoreFiringAlerts);
    // "Not started" promises that nothing was touched.
    run.abort(
      state.claim ? { outcome: 'rolled-back', reason } : { outcome: 'not-started', error: 'unavailable', reason },
    );
  }
  const detail = waitingFor(obstacle, alerts.wait);
  if (known.waitingSince === undefined) run.note('waiting for alerts', detail);
  known.waitingSince ??= Date.now();
  run.update({ detail });
  const length = Math.min(leftMs, windowMs(plan.settings));
  await condition(() => state.forced !== undefined, length, { summary: 'Wait for the alerts to clear' });
  await keepHistoryShort(run);
  return true;
}

/** Nothing, if the alerts have no objection. It throws only when it is cancelled. */
export async function judgeAlerts(run: Run): Promise<Ruling | undefined> {
  const { plan, state } = run;
  if (!plan.settings.alerts || !state.alerts) return undefined;
  const known = state.alerts;
  // A person who resumed after a failure has overruled the alerts that caused it.
  if (known.blamed && known.blamed.overruled < state.overruled)
    known.ignored = ignoring(known.ignored, known.blamed.ids);
  const reading = await look(run, plan.settings.alerts, known);
  if (reading.firing.count > 0) known.blamed = { ids: reading.firing.ids, overruled: state.overruled };
  return ruleOnAlerts(reading);
}
