import type { DrillPhase } from '../../availability/drill/status.js';
import type { Phase } from '../../release/status.js';
import { type ListOptions, listRuns } from './runs.js';
import type { Session } from './session.js';

export interface ReleaseListing {
  id: string;
  service: string;
  version: string;
  phase: Phase | 'terminated';
  /** This is null after a termination, which leaves the run no chance to record the weight. */
  weight: number | null;
  by: string;
  reason?: string;
  startedAt: string;
  endedAt?: string;
}

export interface DrillListing extends Omit<ReleaseListing, 'version' | 'phase' | 'weight'> {
  drill: string;
  phase: DrillPhase | 'terminated';
}

export async function listReleases(session: Session, options: ListOptions): Promise<ReleaseListing[]> {
  return (await listRuns(session, 'release', options)).map(
    ({ run, memo: { id = run.runId, service, version, phase, weight, by, reason, startedAt } }) => ({
      id,
      service,
      version,
      ...(run.status.name === 'TERMINATED' ? { phase: 'terminated', weight: null } : { phase, weight }),
      by,
      reason,
      startedAt,
      endedAt: run.closeTime?.toISOString(),
    }),
  );
}

export async function listDrills(session: Session, options: ListOptions): Promise<DrillListing[]> {
  return (await listRuns(session, 'drill', options)).map(
    ({ run, memo: { service, drill, phase, by, reason, startedAt } }) => ({
      id: run.runId,
      service,
      drill,
      phase: run.status.name === 'TERMINATED' ? 'terminated' : phase,
      by,
      reason,
      startedAt,
      endedAt: run.closeTime?.toISOString(),
    }),
  );
}
