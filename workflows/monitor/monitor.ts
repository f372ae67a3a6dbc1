import {
  ApplicationFailure,
  defineQuery,
  isCancellation,
  setCurrentDetails,
  setHandler,
  workflowInfo,
} from '@temporalio/workflow';
import type { Health } from '../../src/availability/health.js';
import {
  type Alert,
  addRound,
  type MonitorState,
  newMonitor,
  slotAt,
  trackBlindness,
} from '../../src/availability/monitor/state.js';
import {
  type MonitorReport,
  type MonitorStatus,
  monitorStatus,
  monitorTimeline,
} from '../../src/availability/monitor/status.js';
import { UNIT_MS } from '../../src/common/format.js';
import { monitorDetails } from '../../src/report/monitor.js';
import { FAILURES } from '../../src/runs/names.js';
import type { MonitorPlan } from '../../src/spec/plan/monitor.js';
import { activities, lasting, reasonOf, requirePlan } from '../shared/activities.js';
import { Standing } from '../shared/entity.js';
import { dispatch } from '../shared/notifications.js';
import { now, publish } from '../shared/visibility.js';

/** A round that took this much longer than its probes waited for a worker, so when it ran is not known. */
const HELD_UP_MS = 5000;

/** Probes a service for ever, keeps its record against the objective, and raises and resolves alerts. */
export async function monitor(plan: MonitorPlan, carried?: MonitorState): Promise<MonitorReport> {
  const run = requirePlan(plan, 'monitor', () => new Standing(plan));
  const state = carried ?? newMonitor(workflowInfo().runId, Date.now());
  let blind: string | undefined;
  const status = (): MonitorStatus => {
    const known = monitorStatus(plan.service, run.plan.settings, state);
    const warnings = [...known.warnings, ...(blind ? [blind] : [])];
    return { ...known, warnings, ...(run.stopped && { phase: 'stopped', reason: run.stopped }) };
  };
  const report = (): MonitorReport => ({ ...status(), timeline: monitorTimeline(run.plan.settings, state) });
  setHandler(defineQuery('status'), status, { description: 'Uptime, incidents, the error budget and alerts' });
  setHandler(defineQuery('report'), report, { description: 'The status, with a timeline' });
  setHandler(defineQuery('state'), () => state, {
    description: 'What a later monitor of this service carries on from',
  });

  if (!workflowInfo().continuedFromExecutionRunId) {
    // What an earlier monitor last saw is no news of the service.
    if (state.upTo <= Date.now()) state.latest = undefined;
    await refuseUnfit(plan);
  }
  let due = state.upTo;
  while (!run.stopped) {
    if (await run.adopt(objectionTo)) due = Math.min(due, state.upTo);
    const { phase } = status();
    if (workflowInfo().memo?.phase !== phase) publish({ phase });
    setCurrentDetails(monitorDetails(status()));
    if (!(await run.waitUntil(due, 'Wait for the next round'))) continue;

    const { settings, notify } = run.plan;
    const startedAt = Date.now();
    const health = await probe(run.plan);
    blind = typeof health === 'string' ? health : undefined;
    const alerts = typeof health === 'string' ? [] : addRound(state, settings, health, startedAt);
    for (const alert of [...trackBlindness(state, blind, startedAt), ...alerts])
      await dispatch(notify, noticeOf(plan, state, alert));
    due = typeof health === 'string' ? slotAt(state, settings.every, Date.now()) + settings.every : state.upTo;
    await run.keepHistoryShort(() => state);
  }
  publish({ phase: 'stopped' });
  return report();
}

/** One round, or why there is none. A failure of ours is never the service's. */
async function probe({ probes, settings }: MonitorPlan): Promise<Health | string> {
  const startedAt = Date.now();
  try {
    const health = await activities('Run the probes', 0, lasting(UNIT_MS.m)).runProbes(probes);
    const waited = Date.now() - startedAt - Math.max(...health.components.map(({ ms }) => ms));
    return waited > Math.max(HELD_UP_MS, settings.every) ? 'the last round waited too long for a worker' : health;
  } catch (error) {
    if (isCancellation(error)) throw error;
    return `the probes could not be run: ${reasonOf(error)}`;
  }
}

async function objectionTo({ probes, notify, settings }: MonitorPlan): Promise<string | undefined> {
  if (!(settings?.every >= 1000 && settings.period > 0 && settings.objective < 100)) return 'it is not a monitor plan';
  try {
    await activities('Check the probes', 4000, lasting(UNIT_MS.m)).runProbes(probes);
    if (notify.length > 0) await activities('Check the secrets', 4000).checkEndpoints([], notify);
    return undefined;
  } catch (error) {
    if (isCancellation(error)) throw error;
    return reasonOf(error);
  }
}

async function refuseUnfit(plan: MonitorPlan): Promise<void> {
  const objection = await objectionTo(plan);
  if (objection) throw ApplicationFailure.nonRetryable(objection, FAILURES.badInput);
}

function noticeOf(
  { service }: MonitorPlan,
  { id }: MonitorState,
  { key, ...alert }: Alert,
): Parameters<typeof dispatch>[1] {
  const tone = alert.state === 'resolved' ? 'good' : alert.severity === 'ticket' ? 'waiting' : 'bad';
  return {
    id: `${id}_${key}_${alert.state}`,
    alert: `${id}_${key}`,
    at: now(),
    service,
    kind: 'monitor',
    tone,
    ...alert,
  };
}
