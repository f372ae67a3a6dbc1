import { setTimeout as sleep } from 'node:timers/promises';
import { SlipwayError } from '../../common/errors.js';
import type { ScalerReport } from '../../scaling/run/status.js';
import type { EntityHandle } from './entities.js';

const WAIT_TIMEOUT_MS = 60_000;

/**
 * Sends a signal, and returns once a round has acted on it. Throws if the scaler's audit trail says that it was
 * ignored.
 */
export async function steerScaler(
  scaler: EntityHandle<ScalerReport>,
  name: 'pause' | 'resume' | 'override',
  payload: object,
): Promise<ScalerReport> {
  const before = await scaler.report();
  const refused = (why: string): SlipwayError =>
    new SlipwayError('bad-input', `Cannot ${name} the scaler of ${before.service}: ${why}.`);
  const lastEntryBefore = before.audit.at(-1)?.n ?? 0;
  if (!(await scaler.signal(name, payload))) throw refused('it has stopped');
  const deadline = Date.now() + WAIT_TIMEOUT_MS;
  let acceptedAt = Infinity;
  for (; ; await sleep(200)) {
    const report = await scaler.report();
    const entry = report.audit.find(({ n, action }) => n > lastEntryBefore && action.endsWith(name));
    if (entry && entry.action !== name) throw refused(entry.reason);
    if (entry) acceptedAt = Math.min(acceptedAt, Date.parse(entry.at));
    const done = (entry && name === 'pause') || Date.parse(report.roundAt ?? '') >= acceptedAt;
    if (done || report.phase === 'stopped' || Date.now() > deadline) return report;
  }
}

/** Marks a report `not-restored` if the target's floor is still raised, as it is after the scaler was terminated. */
export function flagUnrestoredFloor(report: ScalerReport): ScalerReport {
  const { phase, reason, target } = report;
  if (phase !== 'stopped' || !target || target.current <= (target.ownFloor ?? Infinity)) return report;
  const advice = `start the scaler and stop it, to put that back to ${target.ownFloor}`;
  return {
    ...report,
    phase: 'not-restored',
    reason: `${reason}; ${target.name} was left at ${target.current}: ${advice}`,
  };
}
