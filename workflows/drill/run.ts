import { CancellationScope, CancelledFailure, patched, setCurrentDetails, workflowInfo } from '@temporalio/workflow';
import { type Evidence, figuresOf } from '../../src/availability/drill/evidence.js';
import type { Aim, DrillEnding, DrillPhase, DrillReport, DrillStatus } from '../../src/availability/drill/status.js';
import { timelineOf } from '../../src/availability/drill/timeline.js';
import { drillDetails } from '../../src/report/drill.js';
import type { AuditEntry } from '../../src/runs/audit.js';
import { record } from '../../src/runs/audit.js';
import type { DrillPlan } from '../../src/spec/plan/drill.js';
import { now, publish } from '../shared/visibility.js';

/** A fault on its way through a drill. Until it is `injected`, a call that was cut off may still take effect. */
export interface Shot {
  aim: Aim;
  state: 'planned' | 'refused' | 'injecting' | 'injected' | 'undone';
  /** When the call to inject it was made, on Temporal's clock. */
  firedAt?: number;
}

/** One drill: its plan, what it has seen, and how that is shown. */
export class DrillRun {
  readonly id = workflowInfo().runId;
  readonly startedAt = now();
  readonly evidence: Evidence = {
    rounds: [],
    details: {},
    injections: [],
    states: [],
    blamesGaps: !patched('gaps-are-not-outages'),
  };
  shots: Shot[] = [];
  audit: AuditEntry[] = [];
  phase: DrillPhase = 'preflight';
  detail = 'choosing the targets';
  /** Why the drill was cut short. The first reason is the one that counts. */
  stopped?: DrillEnding;
  ending?: DrillEnding & { at: string };
  guard?: string;
  /** Why the probes are no longer run, if they are not. */
  blind?: string;
  readonly notices: Promise<void>[] = [];
  readonly #forward = new CancellationScope();

  constructor(readonly plan: DrillPlan) {
    this.note('started', plan.reason ?? plan.name, plan.by);
  }

  get status(): DrillStatus {
    const { plan, ending, id, startedAt, audit } = this;
    return {
      kind: 'drill',
      service: plan.service,
      drill: plan.name,
      phase: this.phase,
      outcome: ending?.outcome,
      reason: ending?.reason ?? this.detail,
      error: ending?.error,
      id,
      startedAt,
      endedAt: ending?.at,
      faults: this.shots.map(({ aim, state }) => ({
        what: aim.what,
        state: state === 'injecting' ? 'injected' : state,
      })),
      figures: figuresOf(plan, this.evidence),
      audit,
    };
  }

  get report(): DrillReport {
    const { failoverWithin, recoverWithin, maxLost } = this.plan.settings.expect;
    const limits = { failoverWithinMs: failoverWithin, recoverWithinMs: recoverWithin, maxLost };
    return { ...this.status, limits, ...timelineOf(this.plan, this.evidence) };
  }

  /** Whether anything may have been changed. */
  get touched(): boolean {
    return this.shots.some(({ state }) => state !== 'planned' && state !== 'refused');
  }

  note(action: string, reason: string, by = 'slipway'): AuditEntry {
    return record(this, { at: now(), action, by, reason });
  }

  show(detail: string, phase = this.phase): void {
    if (phase !== this.phase) publish({ phase, ...(this.ending && { reason: detail }) });
    [this.phase, this.detail] = [phase, detail];
    setCurrentDetails(drillDetails(this.status));
  }

  /** Runs the way forward, which `stop` and a cancellation of the workflow both cut short. */
  async untilStopped(work: () => Promise<void>): Promise<void> {
    this.throwIfStopped();
    await this.#forward.run(work);
  }

  stop(ending: DrillEnding): void {
    this.stopped ??= ending;
    this.#forward.cancel();
  }

  abort(ending: DrillEnding): never {
    this.stop(ending);
    throw new CancelledFailure(ending.reason);
  }

  throwIfStopped(): void {
    if (this.stopped || this.#forward.consideredCancelled) throw new CancelledFailure('the drill was stopped');
  }
}
