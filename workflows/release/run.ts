import { workflowInfo } from '@temporalio/workflow';
import type { ServiceTarget } from '../../activities/context.js';
import type { GateResult } from '../../src/analysis/gate/judge.js';
import { type CarriedState, fromCarried } from '../../src/release/carried-state.js';
import { REVERT_TAKES_NO_COMMANDS, rejectionReason } from '../../src/release/command-rules.js';
import { type Claim, type Ending, initialState, type ReleaseState } from '../../src/release/state.js';
import { type StepStatus, stepName } from '../../src/release/status.js';
import { recordCommand } from '../../src/release/transitions/commands.js';
import { endRelease } from '../../src/release/transitions/lifecycle.js';
import { type ReleaseView, viewOf } from '../../src/release/view.js';
import type { Command } from '../../src/runs/commands.js';
import type { CommandName } from '../../src/runs/names.js';
import type { ReleasePlan } from '../../src/spec/plan/release.js';
import { targetOf } from '../shared/activities.js';
import { GuardHandle } from '../shared/guard.js';
import { now } from '../shared/visibility.js';
import { BaseReleaseRun } from './base-run.js';

/** One run of a release that moves traffic. Only the plan and the state outlast a continue-as-new. */
export class ReleaseRun extends BaseReleaseRun<ReleaseState> {
  /** Only a revert changes this, to leave out the router's replicas that do not answer. */
  target: ServiceTarget;
  readonly guard = new GuardHandle();
  /** The keys of the gate webhooks that have a call in progress. */
  readonly webhookCalls = new Set<string>();
  /** Set to end the present window early, so that a command or a webhook's answer need not wait for it. */
  woken = false;
  /** How many signals have said that a freeze has changed, and how many of those the last reading followed. */
  freezeNotices = 0;
  freezeNoticesSeen = 0;
  lastProbeRound?: { at: number; result: GateResult | undefined };
  /** Set if the release was stopped during a watch. It stops the watch, and keeps its windows for the report. */
  keepWatched?: () => Promise<void>;

  constructor(plan: ReleasePlan, carried?: CarriedState) {
    super(plan, carried ? fromCarried(carried) : initialState(plan, workflowInfo().firstExecutionRunId, now()));
    this.target = targetOf(plan);
    if (!carried) this.noteStart();
  }

  get view(): ReleaseView {
    return viewOf(this.state);
  }

  /** What preflight found. It must not be read before preflight has claimed the route. */
  get claim(): Claim {
    const { claim } = this.state;
    if (!claim) throw new Error('the release has not claimed its route');
    return claim;
  }

  get candidate(): string[] {
    return this.state.claim?.candidate ?? this.plan.candidate;
  }

  get hasWrittenRoute(): boolean {
    return this.state.claim !== undefined && this.state.split !== undefined;
  }

  /** The step in progress, or undefined before the first. */
  get currentStep(): Readonly<StepStatus> | undefined {
    return this.state.steps[this.state.current];
  }

  get nextStep(): Readonly<StepStatus> | undefined {
    return this.state.steps[this.state.current + 1];
  }

  get stepName(): string {
    return this.currentStep ? stepName(this.currentStep, this.state.current) : 'preflight';
  }

  validateCommand(name: CommandName, command: Command): string | undefined {
    if (this.plan.revert) return REVERT_TAKES_NO_COMMANDS;
    return rejectionReason(name, command, this.view, this.plan.version);
  }

  recordCommand(name: CommandName, command: Command): string | undefined {
    const rejection = this.validateCommand(name, command);
    if (!rejection) this.apply(recordCommand, name, command, this.plan.settings, now());
    return rejection;
  }

  /** Ends the present window. Stored histories depend on a rollback doing so too, although it also stops the work. */
  deliverCommand(): void {
    this.woken = true;
  }

  onNews(signal: 'freezeChanged' | 'preempt'): void {
    if (signal !== 'freezeChanged') return;
    this.freezeNotices++;
    this.woken = true;
  }

  recordEnding(ending: Ending, at: string): void {
    this.apply(endRelease, ending, at);
  }
}
