import { CancellationScope, CancelledFailure, setCurrentDetails, workflowInfo } from '@temporalio/workflow';
import type { Target } from '../../activities/context.js';
import type { Command } from '../../src/release/commands.js';
import { type Ending, initialState, type ReleaseState, reportOf, statusOf } from '../../src/release/state.js';
import { type ReleaseReport, type ReleaseStatus, type StepStatus, stepName } from '../../src/release/status.js';
import { uiDetails } from '../../src/report/web-ui.js';
import { type AuditEntry, record } from '../../src/runs/audit.js';
import type { CommandName } from '../../src/runs/names.js';
import type { ReleasePlan } from '../../src/spec/plan/release.js';
import { targetOf } from '../shared/activities.js';
import { now, publish } from '../shared/visibility.js';

const MAX_WEIGHTS = 500;

/** One run of a release: its plan, its state, and how that state is shown. */
export class Run {
  readonly state: ReleaseState;
  readonly target: Target;
  /** Set by a command that should not have to wait for the window to end. */
  woken = false;
  guarded = false;
  /** Signals that did not say who sent them. */
  anonymous: { name: string; nth: number; entry: AuditEntry }[] = [];
  /** Notices that Temporal may not hold yet. They must be waited for before the run closes. */
  readonly notices: Promise<void>[] = [];
  /** Webhooks with a call in progress. */
  readonly calling = new Set<string>();
  /** For waves: each tells its leader of a change, and the leader passes commands on. */
  onUpdate?: () => void;
  onCommand?: (name: CommandName, command: Command) => void;
  readonly #forward = new CancellationScope();
  #published = '';

  constructor(
    readonly plan: ReleasePlan,
    carried?: ReleaseState,
  ) {
    this.target = targetOf(plan);
    this.state = carried ?? initialState(plan, workflowInfo().firstExecutionRunId, now());
    if (!carried)
      this.note(
        'started',
        plan.reason ?? [plan.version, plan.image ?? plan.candidate.join(', ')].filter(Boolean).join(' at '),
        plan.by,
      );
  }

  get status(): ReleaseStatus {
    return statusOf(this.plan, this.state);
  }

  get candidate(): string[] {
    return this.state.claim?.candidate ?? this.plan.candidate;
  }

  get report(): ReleaseReport {
    return reportOf(this.plan, this.state);
  }

  secondsAt(time: number): number {
    return Number(((time - Date.parse(this.state.startedAt)) / 1000).toFixed(1));
  }

  get step(): StepStatus | undefined {
    return this.state.steps[this.state.current];
  }

  get stepName(): string {
    return this.step ? stepName(this.step, this.state.current) : 'preflight';
  }

  note(action: string, reason: string, by = 'slipway'): AuditEntry {
    return record(this.state, { at: now(), action, by, reason });
  }

  /** Changes the state, and shows it in the web UI, the memo and the search attributes. */
  update(change: Partial<ReleaseState> = {}): void {
    const { weight: before, weights } = this.state;
    if (change.weight !== undefined && change.weight !== before) {
      this.state.weights = [...weights, { at: this.secondsAt(Date.now()), weight: change.weight }].slice(-MAX_WEIGHTS);
    }
    Object.assign(this.state, change);
    const { status } = this;
    setCurrentDetails(uiDetails(status));
    this.onUpdate?.();

    // Each of these adds to the history, so they follow the phase and the weight, not every window.
    const { phase, weight, outcome, reason } = status;
    if (this.#published === `${phase} ${weight}`) return;
    this.#published = `${phase} ${weight}`;
    publish({ id: status.id, phase, weight, ...(outcome && { reason }) });
  }

  async flushNotices(): Promise<void> {
    while (this.notices.length > 0) await this.notices.shift();
  }

  /** Runs the way forward, which `stop` and a cancellation of the workflow both cut short. */
  async untilStopped<T>(work: () => Promise<T>): Promise<T> {
    this.throwIfStopped();
    return this.#forward.run(work);
  }

  /** The first reason to stop is the one that counts. */
  stop(ending: Ending): void {
    this.state.stop ??= ending;
    this.#forward.cancel();
  }

  abort(ending: Ending): never {
    this.stop(ending);
    throw new CancelledFailure(ending.reason);
  }

  throwIfStopped(): void {
    if (this.state.stop || this.#forward.consideredCancelled) throw new CancelledFailure('the release was stopped');
  }
}
