// Runs an availability check in this process. It therefore sees the service as the CI job does, and needs no Temporal.
import { atFixedRate } from '../../activities/probes/fixed-rate.js';
import { prepareLoad, runVirtualUser } from '../../activities/probes/load.js';
import { prepareProbes } from '../../activities/probes/probes.js';
import { createRegistry, type PluginOptions } from '../../activities/registry.js';
import { type CheckFigures, CheckRecord, type CheckReport, judgeCheck } from '../availability/check.js';
import { formatSetting, plural } from '../common/format.js';
import type { CheckPlan } from '../spec/plan/check.js';
import { throwAsUserError } from './user-error.js';

export interface CheckOptions extends PluginOptions {
  /** Ends the check early. */
  signal: AbortSignal;
  onProgress(elapsedMs: number, figures: CheckFigures): void;
}

function describePace({ rate, users, every }: CheckPlan['settings']['check']): string {
  if (rate) return `${rate} requests a second`;
  if (users) return plural(users, 'user');
  return `probes every ${formatSetting(every)}`;
}

function describeMethod({ settings: { check }, probes, weights }: CheckPlan): string {
  const others = weights ? Object.keys(probes).filter((name) => !Object.hasOwn(weights, name)) : [];
  const beside = others.length > 0 ? `; and every ${formatSetting(check.every)}: ${others.join(', ')}` : '';
  return `${describePace(check)} for ${formatSetting(check.duration)}: ${Object.keys(weights ?? probes).join(', ')}${beside}`;
}

/** Calls `send` at a fixed rate without waiting for earlier calls, and at the end waits for those still in flight. */
async function sendAtFixedRate(
  everyMs: number,
  durationMs: number,
  signal: AbortSignal,
  send: (atMs: number, dueAt: number) => Promise<void>,
): Promise<void> {
  let sent = 0;
  let inFlight = 0;
  let onDrained = (): void => undefined;
  await atFixedRate(everyMs, Math.ceil(durationMs / everyMs - 1e-9), signal, (dueAt) => {
    inFlight++;
    void send(everyMs * sent++, dueAt).finally(() => {
      if (--inFlight === 0) onDrained();
    });
  });
  if (inFlight > 0)
    await new Promise<void>((resolve) => {
      onDrained = resolve;
    });
}

export async function runCheck(plan: CheckPlan, { signal, onProgress, plugins }: CheckOptions): Promise<CheckReport> {
  const { service, settings, probes, weights } = plan;
  const { duration, every, rate, users = 0, think } = settings.check;
  const load = weights && (await prepareLoad(probes, weights, process.env).catch(throwAsUserError));
  const unloaded = Object.entries(probes).filter(([name]) => !Object.hasOwn(weights ?? {}, name));
  const probe = await prepareProbes(Object.fromEntries(unloaded), process.env, createRegistry(plugins)).catch(
    throwAsUserError,
  );
  const record = new CheckRecord(duration, load ? 1000 : every, load !== undefined);
  const startedAt = new Date().toISOString();
  const start = performance.now();
  const elapsed = (): number => Math.min(duration, performance.now() - start);
  const progress = setInterval(() => onProgress(elapsed(), record.all.figures), 1000);

  const rounds = sendAtFixedRate(every, duration, signal, async (atMs) => {
    for (const component of (await probe()).components) record.add(atMs, component, load !== undefined);
  });
  if (load && rate) {
    await sendAtFixedRate(1000 / rate, duration, signal, async (atMs, dueAt) => {
      record.lag.add(performance.now() - dueAt);
      record.add(atMs, await load.send(dueAt));
    });
  } else if (load) {
    const visit = async (now = performance.now()): Promise<void> => record.add(now - start, await load.send(now));
    await Promise.all(Array.from({ length: users }, () => runVirtualUser(visit, think, start + duration, signal)));
  }
  await rounds;
  clearInterval(progress);
  await load?.close();
  return {
    kind: 'check',
    service,
    method: describeMethod(plan),
    startedAt,
    ...judgeCheck(settings, record, signal.aborted ? elapsed() : duration, signal.aborted),
  };
}
