import { setCurrentDetails, workflowInfo } from '@temporalio/workflow';
import type { Health } from '../../src/availability/health.js';
import { type MonitorState, newMonitor } from '../../src/availability/monitor/state.js';
import {
  type MonitorReport,
  type MonitorStatus,
  monitorStatus,
  monitorTimeline,
} from '../../src/availability/monitor/status.js';
import { addMissedRound, addRound, type MonitorAlert } from '../../src/availability/monitor/transitions.js';
import type { Tone } from '../../src/report/headline.js';
import { monitorDetails } from '../../src/report/monitor.js';
import type { MonitorPlan } from '../../src/spec/plan/monitor.js';
import { EntityWorkflow } from '../shared/entity.js';
import { startNotice } from '../shared/notifications.js';
import { now, publishPhase } from '../shared/visibility.js';

function alertTone({ state, severity }: MonitorAlert): Tone {
  if (state === 'resolved') return 'good';
  return severity === 'ticket' ? 'waiting' : 'bad';
}

/** Owns a monitor's state, and shows it to the outside. */
export class MonitorRun extends EntityWorkflow<MonitorPlan> {
  #state: MonitorState;
  /** Why the latest round was missed, if it was. The status shows it as a warning. */
  #missedReason?: string;

  constructor(plan: MonitorPlan, carried?: MonitorState) {
    super(plan);
    this.#state = carried ?? newMonitor(workflowInfo().runId, Date.now());
  }

  get state(): Readonly<MonitorState> {
    return this.#state;
  }

  get status(): MonitorStatus {
    const status = monitorStatus(this.plan.service, this.plan.settings, this.#state);
    const warnings = this.#missedReason ? [...status.warnings, this.#missedReason] : status.warnings;
    return { ...status, warnings, ...(this.stopReason && { phase: 'stopped', reason: this.stopReason }) };
  }

  get report(): MonitorReport {
    return { ...this.status, timeline: monitorTimeline(this.plan.settings, this.#state) };
  }

  /** Drops an earlier monitor's last round once its slot has passed, since it says nothing of the service now. */
  forgetStaleRound(): void {
    if (this.#state.upTo <= Date.now()) this.#state = { ...this.#state, latest: undefined };
  }

  /** Records a round of probes, and returns the alerts to send. */
  recordRound(health: Health, startedAt: number): MonitorAlert[] {
    const { state, alerts } = addRound(this.#state, this.plan.settings, health, startedAt);
    this.#state = state;
    this.#missedReason = undefined;
    return alerts;
  }

  /** Records a round whose probes could not be run, and returns the alerts to send. */
  recordMissedRound(reason: string, startedAt: number): MonitorAlert[] {
    const { state, alerts } = addMissedRound(this.#state, reason, startedAt);
    this.#state = state;
    this.#missedReason = reason;
    return alerts;
  }

  /** Sends an alert to the plan's notifiers. */
  notify(alert: MonitorAlert): Promise<void> {
    const { key, ...event } = alert;
    const alertId = `${this.#state.id}_${key}`;
    return startNotice(this.plan.notify, {
      id: `${alertId}_${alert.state}`,
      alert: alertId,
      at: now(),
      service: this.plan.service,
      kind: 'monitor',
      tone: alertTone(alert),
      ...event,
    });
  }

  /** Updates the memo and the details in Temporal's web UI. */
  show(): void {
    const { status } = this;
    if (workflowInfo().memo?.phase !== status.phase) publishPhase({ phase: status.phase });
    setCurrentDetails(monitorDetails(status));
  }
}
