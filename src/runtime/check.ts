// An availability check runs where it is started, so it sees the service as that CI job does, and needs no Temporal.
import { onBeat } from '../../activities/probes/fixed-rate.js';
import { asUser, prepareLoad } from '../../activities/probes/load.js';
import { prepareProbes } from '../../activities/probes/probes.js';
import { type CheckFigures, CheckRecord, type CheckReport, judgeCheck } from '../availability/check.js';
import { formatSetting, plural } from '../common/format.js';
import type { CheckPlan } from '../spec/plan/check.js';
import { asUserError } from './user-error.js';

export interface CheckOptions {
  /** Ends the check early. */
  signal: AbortSignal;
  onProgress(elapsedMs: number, figures: CheckFigures): void;
}

function methodOf({ settings: { check }, probes, weights }: CheckPlan): string {
  const how = check.rate
    ? `${check.rate} requests a second`
    : check.users
      ? plural(check.users, 'user')
      : `probes every ${formatSetting(check.every)}`;
  const others = weights ? Object.keys(probes).filter((name) => !Object.hasOwn(weights, name)) : [];
  const beside = others.length > 0 ? `; and every ${formatSetting(check.every)}: ${others.join(', ')}` : '';
  return `${how} for ${formatSetting(check.duration)}: ${Object.keys(weights ?? probes).join(', ')}${beside}`;
}

/** Keeps to the schedule, and then waits for the answers that are still to come. */
async function onSchedule(
  everyMs: number,
  durationMs: number,
  signal: AbortSignal,
  ask: (atMs: number, dueAt: number) => Promise<void>,
): Promise<void> {
  let [nth, open, drained] = [0, 0, (): void => undefined];
  await onBeat(everyMs, Math.ceil(durationMs / everyMs - 1e-9), signal, (dueAt) => {
    open++;
    void ask(everyMs * nth++, dueAt).finally(() => --open === 0 && drained());
  });
  if (open > 0)
    await new Promise<void>((resolve) => {
      drained = resolve;
    });
}

export async function runCheck(plan: CheckPlan, { signal, onProgress }: CheckOptions): Promise<CheckReport> {
  const { service, settings, probes, weights } = plan;
  const { duration, every, rate, users = 0, think } = settings.check;
  const load = weights && (await prepareLoad(probes, weights, process.env).catch(asUserError));
  const unloaded = Object.entries(probes).filter(([name]) => !Object.hasOwn(weights ?? {}, name));
  const probe = await prepareProbes(Object.fromEntries(unloaded), process.env).catch(asUserError);
  const record = new CheckRecord(duration, load ? 1000 : every, load !== undefined);
  const [startedAt, start] = [new Date().toISOString(), performance.now()];
  const elapsed = (): number => Math.min(duration, performance.now() - start);
  const progress = setInterval(() => onProgress(elapsed(), record.all.figures), 1000);

  const rounds = onSchedule(every, duration, signal, async (atMs) => {
    for (const component of (await probe()).components) record.add(atMs, component, load !== undefined);
  });
  if (load && rate) {
    await onSchedule(1000 / rate, duration, signal, async (atMs, dueAt) => {
      record.lag.add(performance.now() - dueAt);
      record.add(atMs, await load.send(dueAt));
    });
  } else if (load) {
    const visit = async (now = performance.now()): Promise<void> => record.add(now - start, await load.send(now));
    await Promise.all(Array.from({ length: users }, () => asUser(visit, think, start + duration, signal)));
  }
  await rounds;
  clearInterval(progress);
  await load?.close();
  return {
    kind: 'check',
    service,
    method: methodOf(plan),
    startedAt,
    ...judgeCheck(settings, record, signal.aborted ? elapsed() : duration, signal.aborted),
  };
}
