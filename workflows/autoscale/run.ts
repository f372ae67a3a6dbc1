import { CancellationScope, setCurrentDetails, sleep, workflowInfo } from '@temporalio/workflow';
import { scalerDetails } from '../../src/report/autoscale.js';
import type { AuditEntry } from '../../src/runs/audit.js';
import { record } from '../../src/runs/audit.js';
import { Engine, type SavedEngine } from '../../src/scaling/engine/engine.js';
import { newScaler, type ScalerState } from '../../src/scaling/run/state.js';
import { phaseOf, type ScalerReport, type ScalerStatus, scalerStatus } from '../../src/scaling/run/status.js';
import type { AutoscalePlan } from '../../src/spec/plan/autoscale.js';
import { Standing } from '../shared/entity.js';
import { now, publish } from '../shared/visibility.js';

const MAX_ENTRIES = 200;

/** One scaler: its plan, its engine, what it has done, and how that is shown. */
export class ScalerRun extends Standing<AutoscalePlan> {
  readonly state: ScalerState;
  engine: Engine;
  ending?: Pick<ScalerStatus, 'phase' | 'reason'>;

  constructor(plan: AutoscalePlan, carried?: ScalerState) {
    super(plan);
    this.state = carried ?? newScaler(workflowInfo().runId, Date.now());
    // The plan that it was saved under. A new one is taken up only once it has passed its checks.
    const { policy, subject } = this.state.plan ?? plan;
    this.engine = new Engine(policy, subject.metrics, this.state.engine);
    this.state.engine = undefined;
  }

  get status(): ScalerStatus {
    return { ...scalerStatus(this.plan, this.state, this.engine.accuracy()), ...this.ending };
  }

  get report(): ScalerReport {
    return { ...this.status, timeline: this.state.timeline };
  }

  get saved(): ScalerState {
    return { ...this.state, engine: this.engine.save() };
  }

  /** Takes the plan up. A metric keeps what it has learned only while its load comes from the same place. */
  async renewEngine(): Promise<void> {
    const {
      state,
      plan: { policy, subject },
    } = this;
    const [saved, sources]: [SavedEngine, ScalerState['sources']] = [this.engine.save(), {}];
    const kept: SavedEngine['metrics'] = [];
    for (const metric of subject.metrics) {
      const key = JSON.stringify([metric.prometheus, metric.cloudwatch, metric.gateway]);
      const known = state.sources[metric.name]?.key === key ? state.sources[metric.name] : undefined;
      sources[metric.name] = { key, upTo: known?.upTo ?? 0 };
      if (!known) continue;
      // With another step or zone it learns a week again, and a workflow task has time for only one of those.
      await CancellationScope.nonCancellable(() => sleep(1, { summary: `Carry over ${metric.name}` }));
      kept.push(...new Engine(policy, [metric], saved).save().metrics);
    }
    Object.assign(state, { sources, cursors: {} });
    this.engine = new Engine(policy, subject.metrics, { ...saved, metrics: kept });
  }

  note(action: string, reason: string, by = 'slipway'): AuditEntry {
    this.state.audit = this.state.audit.slice(-MAX_ENTRIES);
    return record(this.state, { at: now(), action, by, reason });
  }

  show(): void {
    const phase = this.ending?.phase ?? phaseOf(this.plan, this.state);
    // A release reads this at its end, and leaves stable's floor to the scaler.
    const followsStable = this.plan.mode === 'scale' && this.plan.subject.workload !== undefined && !this.ending;
    if (workflowInfo().memo?.phase !== phase) publish({ phase, followsStable });
    setCurrentDetails(scalerDetails(this.status));
  }
}
