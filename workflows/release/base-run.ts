import { setCurrentDetails } from '@temporalio/workflow';
import { type ReleaseAction, stoppedAtOf } from '../../src/release/audit.js';
import type { BaseReleaseState, Ending } from '../../src/release/state.js';
import type { ReleaseReport, ReleaseStatus } from '../../src/release/status.js';
import { setDetail } from '../../src/release/transitions/lifecycle.js';
import { type ReleaseView, reportOf, statusOf } from '../../src/release/view.js';
import { uiDetails } from '../../src/report/web-ui.js';
import type { Command } from '../../src/runs/commands.js';
import type { CommandName } from '../../src/runs/names.js';
import type { ReleasePlan } from '../../src/spec/plan/release.js';
import { Run } from '../shared/run.js';
import { publishPhase } from '../shared/visibility.js';

/** A signal that did not say who sent it. It is the `nth` of its name in this run, counted from 0. */
export interface AnonymousSignal {
  name: string;
  nth: number;
  /** The number of its entry in the audit trail. */
  entry: number;
}

/** What a single release and a leader of waves have in common: how they are shown, steered and ended. */
export abstract class BaseReleaseRun<State extends BaseReleaseState> extends Run<State, ReleaseAction> {
  anonymousSignals: AnonymousSignal[] = [];
  /** Called by each `show`. Waves and their leader use it to keep each other informed. */
  onShow?: () => void;
  /** Set once a revert waits for the service, so that the release must not linger over a drain or a hook. */
  isPreempted = false;
  #published = '';

  constructor(
    readonly plan: ReleasePlan,
    state: State,
  ) {
    super('release', state);
  }

  abstract get view(): ReleaseView;

  /** The upstreams of the new version. */
  abstract get candidate(): string[];

  /** Whether this release has claimed a route, and has begun to write to it. */
  abstract get hasWrittenRoute(): boolean;

  /** Says why a command would not apply now. It has no effect on the history, so an update's validator may call it. */
  abstract validateCommand(name: CommandName, command: Command): string | undefined;

  /** Records a command in the state, or returns why it does not apply. */
  abstract recordCommand(name: CommandName, command: Command): string | undefined;

  /** Passes on a recorded command to whatever must act on it. */
  abstract deliverCommand(name: CommandName, command: Command): void;

  /** Handles the news that a freeze has begun or ended, or that a revert waits. */
  abstract onNews(signal: 'freezeChanged' | 'preempt'): void;

  /** Records the outcome in the state. */
  abstract recordEnding(ending: Ending, at: string): void;

  get status(): ReleaseStatus {
    return statusOf(this.plan, this.view);
  }

  get report(): ReleaseReport {
    return reportOf(this.plan, this.view);
  }

  /** Shows the state in the web UI, the memo and the search attributes. This may add commands to the history. */
  show(): void {
    const { status } = this;
    setCurrentDetails(uiDetails(status.differences ? this.report : status));
    this.onShow?.();

    // The memo and the search attributes add to the history, so they follow the phase and the weight, not every window.
    const { id, phase, weight, outcome, reason } = status;
    if (this.#published === `${phase} ${weight}`) return;
    this.#published = `${phase} ${weight}`;
    const stoppedAt = stoppedAtOf(status.audit);
    publishPhase({ id, phase, weight, ...(outcome && { reason }), ...(stoppedAt && { stoppedAt }) });
  }

  /** Applies a transition, and shows the result. */
  applyAndShow<Args extends unknown[]>(transition: (state: State, ...args: Args) => State, ...args: Args): void {
    this.apply(transition, ...args);
    this.show();
  }

  /** Shows what the release is doing or waiting for. */
  showDetail(detail: string): void {
    this.applyAndShow(setDetail<State>, detail);
  }

  protected noteStart(): void {
    const { reason, version, image, candidate, by, remarks = [], ignoreFreeze } = this.plan;
    const location = image === version ? '' : (image ?? candidate.join(', '));
    this.note('started', reason ?? [version, location].filter(Boolean).join(' at '), by);
    for (const remark of remarks) this.note('warning', remark);
    if (ignoreFreeze) this.note('override', reason ?? '', by);
  }
}
