// One release across several clusters or regions. Each wave is a release of its own, and a child of this one.
import {
  ApplicationFailure,
  CancellationScope,
  condition,
  getExternalWorkflowHandle,
  isCancellation,
  setHandler,
  startChild,
  upsertMemo,
} from '@temporalio/workflow';
import type { Ending } from '../../../src/release/state.js';
import type { ReleaseReport, WaveStatus } from '../../../src/release/status.js';
import { endedWell, endingOf, figuresOf, type WaveProgress } from '../../../src/release/waves.js';
import { uiPlan, uiSummary } from '../../../src/report/web-ui.js';
import type { AuditEntry } from '../../../src/runs/audit.js';
import { COMMAND_NAMES, waveIdOf } from '../../../src/runs/names.js';
import type { ReleasePlan } from '../../../src/spec/plan/release.js';
import { reasonOf } from '../../shared/activities.js';
import { judgesToTheEnd } from '../background-judging.js';
import { close, rollBack } from '../ending.js';
import { listen, nameSenders } from '../handlers.js';
import { refuseToStart } from '../preflight.js';
import { rehearse } from '../preflight-checks.js';
import type { Run } from '../run.js';
import { finish, holdUp, progress } from './wave.js';

/** The leader notes these itself. */
const OWN_ENTRIES = new RegExp(`^(started|(ignored )?(${COMMAND_NAMES.join('|')}))$`);

class Wave {
  readonly status: WaveStatus;
  readonly workflowId: string;
  report: ReleaseReport | undefined;
  restored = false;
  paused = false;
  #heldUp = false;
  #heard = { nth: 0, entry: 0 };

  constructor(
    private readonly run: Run,
    readonly plan: ReleasePlan,
  ) {
    const name = plan.wave?.name ?? '';
    this.status = { name, state: 'pending', reason: '' };
    this.workflowId = waveIdOf(plan.service, name);
  }

  get isLive(): boolean {
    return this.status.state === 'running' || this.status.state === 'soaked';
  }

  /** Not in the leader's scope: a wave is ended by a signal, so that it can report how. */
  async start(ignoredAlerts?: string[]): Promise<void> {
    await CancellationScope.nonCancellable(async () => {
      const child = await startChild('release', {
        workflowId: this.workflowId,
        args: [{ ...this.plan, ignoredAlerts }],
        parentClosePolicy: 'REQUEST_CANCEL',
        staticSummary: uiSummary(this.plan),
        staticDetails: uiPlan(this.plan),
      });
      this.status.state = 'running';
      child.result().then(
        (report: ReleaseReport) => this.#end(report),
        (error: { cause?: unknown }) =>
          this.#end(
            error.cause instanceof ApplicationFailure ? (error.cause.details?.[0] as ReleaseReport) : undefined,
            reasonOf(error),
          ),
      );
    });
  }

  /** It fails only when the wave has just ended. */
  send(name: string, payload?: object): void {
    if (!this.isLive) return;
    CancellationScope.nonCancellable(() => getExternalWorkflowHandle(this.workflowId).signal(name, payload)).catch(
      () => undefined,
    );
  }

  holdUp(heldUp: boolean): void {
    if (!this.isLive || heldUp === this.#heldUp || !judgesToTheEnd()) return;
    this.#heldUp = heldUp;
    this.send(holdUp.name, { heldUp });
  }

  hear({ nth, shown, soaked, audit }: WaveProgress, isCurrent: boolean): void {
    if (!this.isLive || nth <= this.#heard.nth) return;
    this.#heard.nth = nth;
    this.paused = shown.paused;
    this.#note(audit);
    Object.assign(this.status, { state: soaked ? 'soaked' : 'running', reason: shown.detail });
    const stage = this.run.state.stop ? 'rolling-back' : shown.stage;
    // Whatever is absent was dropped on the way, and must not be left over from the wave before.
    this.run.update(
      isCurrent ? { forced: undefined, ...shown, stage, detail: `wave ${this.status.name}: ${shown.detail}` } : {},
    );
  }

  #note(audit: AuditEntry[]): void {
    for (const { n, action, reason, by } of audit.filter((entry) => entry.n > this.#heard.entry)) {
      this.#heard.entry = n;
      this.restored ||= action === 'restored';
      if (!OWN_ENTRIES.test(action)) this.run.note(`wave ${this.status.name} ${action}`, reason, by);
    }
  }

  /** One that was cancelled or terminated on its own has no report, and rolls itself back. */
  #end(report: ReleaseReport | undefined, why = ''): void {
    this.report = report;
    this.#note(report?.audit ?? []);
    Object.assign(this.status, {
      state: report?.outcome ?? 'rolled-back',
      reason: report?.reason ?? `its workflow was ended (${why})`,
    });
    const { name, state, reason } = this.status;
    if (endedWell(this.status)) this.run.update();
    else
      this.run.stop({ outcome: state as Ending['outcome'], reason: `wave ${name}: ${reason}`, error: report?.error });
  }
}

async function roll(run: Run, waves: Wave[], begin: (wave: Wave) => void): Promise<void> {
  // A fault in the last wave's set-up is found before the first has moved.
  const rehearsals = await rehearse(run.plan).catch((error: unknown) => refuseToStart(run, error));
  for (const [i, { ignoredAlerts }] of rehearsals.entries()) {
    const wave = waves[i] as Wave;
    await condition(() => !run.state.paused);
    run.throwIfStopped();
    begin(wave);
    await wave.start(ignoredAlerts);
    await condition(() => !waves.some(({ status }) => status.state === 'running'));
  }
  run.throwIfStopped();
  for (const wave of waves) wave.send(finish.name);
  await condition(() => !waves.some(({ isLive }) => isLive));
  run.throwIfStopped();
}

async function takeBack(run: Run, waves: Wave[], stop: Ending): Promise<void> {
  const live = waves.filter(({ isLive }) => isLive);
  run.update({ stage: 'rolling-back', detail: stop.reason });
  const asked = run.state.audit.findLast(({ action }) => action === 'rollback');
  const { by, reason } = asked ?? { by: 'slipway', reason: stop.reason };
  for (const wave of live) wave.send('rollback', { by, reason });
  await condition(() => live.every(({ isLive, restored }) => restored || !isLive));
  if (live.length > 0 && live.every(({ restored }) => restored))
    run.note('restored', 'no wave in progress has traffic on the candidate');
  run.update({ weight: 0 });
  await condition(() => !live.some(({ isLive }) => isLive));
}

export async function releaseInWaves(run: Run): Promise<ReleaseReport> {
  const { plan, state } = run;
  const waves = (plan.waves ?? []).map((one) => new Wave(run, one));
  let current: Wave | undefined;
  const show = (wave: Wave | undefined): void => {
    if (wave?.report) Object.assign(state, figuresOf(wave.report, run.secondsAt(Date.parse(wave.report.startedAt))));
  };
  const begin = (wave: Wave): void => {
    current = wave;
    upsertMemo({ waves: waves.slice(0, waves.indexOf(wave) + 1).map(({ workflowId }) => workflowId) });
    run.update({
      stage: 'running',
      weight: 0,
      current: -1,
      approval: 'none',
      forced: undefined,
      detail: `wave ${wave.status.name}: starting`,
    });
  };
  // Anyone can send this signal, and a handler that threw would block the run.
  const onProgress = (news: WaveProgress): void => {
    const wave = waves.find(({ status }) => status.name === news?.name);
    if (!wave || !Array.isArray(news.audit) || !Array.isArray(news.shown?.steps)) return;
    const wasPaused = wave.paused;
    wave.hear(news, wave === current);
    // A held wave that fails and waits for a person holds up the one in progress too.
    if (wave !== current && wave.paused && !wasPaused)
      current?.send('pause', { reason: `wave ${wave.status.name} is paused` });
    // Its end comes only after its drain, and by then the last wave could have been promoted.
    if (wave !== current && wave.isLive && news.shown.stage === 'rolling-back')
      run.stop({ outcome: 'rolled-back', reason: `wave ${wave.status.name}: ${news.shown.detail}` });
    // The last wave has been promoted by now, but a person must be able to steer one that has yet to finish.
    if (wave.paused && current && endedWell(current.status) && judgesToTheEnd())
      Object.assign(state, { stage: 'running', forced: undefined });
    run.update({ paused: waves.some(({ paused, isLive }) => paused && isLive) });
  };
  run.onUpdate = (): void => current?.holdUp(waves.some((wave) => wave !== current && wave.status.state === 'running'));
  setHandler(progress, onProgress, { description: 'Sent by each wave, to say how it is going' });
  run.onCommand = (name, command): void => {
    const addressed =
      name === 'resume' || (current && endedWell(current.status)) ? waves : waves.filter((wave) => wave === current);
    for (const wave of addressed) wave.send(name, { ...command, release: undefined });
  };
  listen(run);
  run.update({ waves: waves.map(({ status }) => status), detail: 'checking every wave' });

  const passed = async (): Promise<ReleaseReport> => {
    await CancellationScope.nonCancellable(() => nameSenders(run));
    show(waves.at(-1));
    const outcome = waves.some(({ status }) => status.state === 'passed') ? 'passed' : 'promoted';
    return close(run, { outcome, reason: `every wave passed: ${waves.map(({ status }) => status.name).join(', ')}` });
  };
  try {
    await run.untilStopped(() => roll(run, waves, begin));
  } catch (error) {
    run.stop({
      outcome: 'rolled-back',
      reason: isCancellation(error) ? 'the workflow was cancelled' : reasonOf(error),
    });
    const stop = state.stop as Ending;
    const culprit = waves.find(({ report }) => report && stop.reason.endsWith(report.reason));
    await CancellationScope.nonCancellable(() => takeBack(run, waves, stop));
    // The rollback came too late for every one of them.
    if (waves.every(({ status }) => endedWell(status))) return passed();
    show(culprit ?? current);
    state.stop = endingOf(state.waves ?? [], stop);
    return rollBack(run, error);
  }
  return passed();
}
