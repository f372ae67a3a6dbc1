// Runs that go on for ever: monitors and scalers.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  QueryNotRegisteredError,
  WorkflowExecutionAlreadyStartedError,
  type WorkflowExecutionDescription,
  WorkflowNotFoundError,
} from '@temporalio/client';
import { SlipwayError } from '../../common/errors.js';
import type { Command } from '../../release/commands.js';
import { escapeMarkdown } from '../../report/markdown.js';
import { type StandingKind, standingIdOf } from '../../runs/names.js';
import { ask, asRefusal, noSuchRun, reportLeftBy, resultOf } from './runs.js';
import { type Session, WORKER_WAIT_MS } from './session.js';
import { begin } from './start.js';

/** Long enough for a round of the slowest probes, or for weeks of load to be read. */
const PATIENCE_MS = 5 * 60_000;
const POLL_MS = 200;
const STILL_MS = 3000;
/** The history of a run that was closed before any worker took it. */
const UNTOUCHED_EVENTS = 3;
const NOUNS: Record<StandingKind, string> = { monitor: 'monitor', autoscale: 'scaler' };

export type StandingStart = 'started' | 'updated' | 'unchanged';

interface Plan {
  service: string;
  fingerprint: string;
}

interface Memo {
  phase?: string;
  fingerprint?: string;
  refused?: { fingerprint: string; reason: string; at: number };
}

const isOpen = ({ status }: WorkflowExecutionDescription): boolean =>
  status.name === 'RUNNING' || status.name === 'CONTINUED_AS_NEW';

/** One kind of run, of one service. */
export class StandingRun<Report extends { phase: string; reason: string }> {
  readonly #id: string;
  readonly #noun: string;

  constructor(
    private readonly session: Session,
    private readonly kind: StandingKind,
    private readonly service: string,
  ) {
    this.#id = standingIdOf(service, kind);
    this.#noun = NOUNS[kind];
  }

  /** Starts it, or gives the one that is running this plan. Returns once it has taken its first reading. */
  async start(plan: Plan, onWait?: () => void): Promise<StandingStart> {
    await this.session.awaitPoller(onWait);
    const before = await this.session.describe(this.#id);
    const how =
      before && isOpen(before) ? await this.#update(plan, before.memo as Memo) : await this.#begin(plan, before);
    const run = await this.#until(({ phase }) => phase !== 'starting', 'It is started, and waits for one.');
    if (run.status.name === 'FAILED') await resultOf(this.session, run).catch(asRefusal);
    return how;
  }

  async report(): Promise<Report> {
    const run = await this.#describe();
    const left = isOpen(run) ? undefined : await reportLeftBy<Report>(this.session, run);
    if (typeof left === 'object') return left;
    const report = await this.#ask<Report>('report');
    if (!report) throw this.session.noWorker(`The ${this.#noun} needs one for its report.`, run.taskQueue);
    return left ? { ...report, phase: 'stopped', reason: left } : report;
  }

  async signal(name: string, payload: unknown): Promise<boolean> {
    try {
      await this.session.call(({ workflow }) => workflow.getHandle(this.#id).signal(name, payload));
      return true;
    } catch (error) {
      if (error instanceof WorkflowNotFoundError) return false;
      throw error;
    }
  }

  async stop({ by, reason }: Command): Promise<Report> {
    if (await this.signal('stop', { by, reason }))
      await this.#until(() => false, 'The stop is recorded, and waits for one.');
    return this.report();
  }

  async #describe(): Promise<WorkflowExecutionDescription> {
    const run = await this.session.describe(this.#id);
    if (run) return run;
    throw noSuchRun(this.session, this.#noun, this.service);
  }

  /** Of the latest run, whichever that is by then. A worker that has just started must replay it first. */
  async #ask<Answer>(query: string): Promise<Answer | undefined> {
    for (const deadline = Date.now() + WORKER_WAIT_MS; Date.now() < deadline; await sleep(POLL_MS)) {
      const answer = await ask<Answer>(this.session, { workflowId: this.#id, runId: '' }, query);
      if (answer) return answer;
    }
    return undefined;
  }

  /** Waits until the memo is as wanted, or the run has closed. */
  async #until(wanted: (memo: Memo) => boolean, consequence: string): Promise<WorkflowExecutionDescription> {
    const startedAt = Date.now();
    for (let [events, movedAt] = [0, startedAt]; Date.now() < startedAt + PATIENCE_MS; await sleep(POLL_MS)) {
      const run = await this.#describe();
      if (!isOpen(run) || wanted(run.memo ?? {})) return run;
      const isStill = run.historyLength === events;
      if (isStill && Date.now() - movedAt < STILL_MS) continue;
      // It may be waiting for a slow activity, and then a worker still answers.
      if (isStill && !(await this.#ask('status'))) throw this.session.noWorker(consequence, run.taskQueue);
      [events, movedAt] = [run.historyLength, Date.now()];
    }
    throw new SlipwayError(
      'unavailable',
      `The ${this.#noun} of ${this.service} is still busy; see \`slipway status\`.`,
    );
  }

  async #update(plan: Plan, { fingerprint, refused: earlier }: Memo): Promise<StandingStart> {
    if (fingerprint === plan.fingerprint) return 'unchanged';
    await this.signal('update', plan);
    const refusalIn = ({ refused }: Memo): string | undefined =>
      refused?.fingerprint === plan.fingerprint && refused.at !== earlier?.at ? refused.reason : undefined;
    const run = await this.#until(
      (memo) => memo.fingerprint === plan.fingerprint || refusalIn(memo) !== undefined,
      'The new spec is recorded, and waits for one.',
    );
    if (!isOpen(run)) return this.#begin(plan, run);
    const refusal = refusalIn(run.memo ?? {});
    if (refusal) throw new SlipwayError('bad-input', `The ${this.#noun} keeps its old spec: ${refusal}`);
    return 'updated';
  }

  async #begin(plan: Plan, previous?: WorkflowExecutionDescription): Promise<StandingStart> {
    const { kind, service } = this;
    const carried = previous ? await this.#stateOf(previous) : [];
    const memo = { kind, service, phase: 'starting', fingerprint: plan.fingerprint };
    const staticSummary = `The ${this.#noun} of ${escapeMarkdown(service)}`;
    try {
      await begin(this.session, this.#id, { memo, args: [plan, ...carried], staticSummary });
      return 'started';
    } catch (error) {
      if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
      return this.#update(plan, (await this.#describe()).memo ?? {});
    }
  }

  /** Or a stop and a start would wipe out a spent error budget, or what a scaler had borrowed. */
  async #stateOf({ workflowId, runId, historyLength }: WorkflowExecutionDescription): Promise<unknown[]> {
    const { session } = this;
    const handle = session.client.workflow.getHandle(workflowId, runId);
    try {
      if (historyLength > UNTOUCHED_EVENTS) return [await session.call(() => handle.query('state'), 30_000)];
    } catch (error) {
      // It could not even open its input.
      if (error instanceof QueryNotRegisteredError) return [];
    }
    // No worker can replay it, or its task queue is gone. What it was started with is the next best.
    const { events } = await session.call(() => handle.fetchHistory(), 30_000);
    const { payloadCodecs, payloadConverter } = session.client.options.loadedDataConverter;
    let payloads = events?.[0]?.workflowExecutionStartedEventAttributes?.input?.payloads?.slice(1) ?? [];
    for (const codec of payloadCodecs.toReversed()) payloads = await codec.decode(payloads);
    return payloads.map((payload) => payloadConverter.fromPayload(payload));
  }
}
