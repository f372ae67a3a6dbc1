import { setTimeout as sleep } from 'node:timers/promises';
import { SlipwayError } from '../../common/errors.js';
import type { ScalerReport } from '../../scaling/run/status.js';
import type { EntityHandle } from './entities.js';

const PATIENCE_MS = 60_000;

/** Sends a signal, and returns once a round has acted on it. One that the scaler ignores is thrown. */
export async function steerScaler(
  scaler: EntityHandle<ScalerReport>,
  name: 'pause' | 'resume' | 'override',
  payload: object,
): Promise<ScalerReport> {
  const before = await scaler.report();
  const refused = (why: string): SlipwayError =>
    new SlipwayError('bad-input', `Cannot ${name} the scaler of ${before.service}: ${why}.`);
  const seen = before.audit.at(-1)?.n ?? 0;
  if (!(await scaler.signal(name, payload))) throw refused('it has stopped');
  for (let [deadline, since] = [Date.now() + PATIENCE_MS, Infinity]; ; await sleep(200)) {
    const report = await scaler.report();
    const entry = report.audit.find(({ n, action }) => n > seen && action.endsWith(name));
    if (entry && entry.action !== name) throw refused(entry.reason);
    if (entry) since = Math.min(since, Date.parse(entry.at));
    const done = (entry && name === 'pause') || Date.parse(report.roundAt ?? '') >= since;
    if (done || report.phase === 'stopped' || Date.now() > deadline) return report;
  }
}

/** A scaler that was terminated had no chance to give its floor back. */
export function withLeftovers(report: ScalerReport): ScalerReport {
  const { phase, reason, target } = report;
  if (phase !== 'stopped' || !target || target.current <= (target.ownFloor ?? Infinity)) return report;
  const advice = `start the scaler and stop it, to put that back to ${target.ownFloor}`;
  return {
    ...report,
    phase: 'not-restored',
    reason: `${reason}; ${target.name} was left at ${target.current}: ${advice}`,
  };
}
