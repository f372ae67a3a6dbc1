// The JSON bodies that webhooks and notifiers receive.
import type { Outcome, Phase, ReleaseStatus, StepStatus } from '../release/status.js';
import type { Provenance } from '../spec/plan/provenance.js';
import type { EventName } from '../spec/service/webhooks.js';

/** The body of a webhook call or a notice from a release. The same `id` may arrive more than once. */
export interface ReleaseEvent extends Provenance {
  id: string;
  /** A call to a gate webhook is `gate.start`, `gate.step` or `gate.promotion`, and one to a hook `hook.NAME`. */
  event: EventName | `gate.${string}` | `hook.${string}`;
  at: string;
  service: string;
  version: string;
  /** The id of the release. */
  release: string;
  /** The name of the wave, if the release is one wave of another. */
  wave?: string;
  candidate: string[];
  phase: Phase;
  step: number;
  weight: number;
  /** During a shadow step, the percentage of traffic that is copied. */
  percent?: number;
  outcome?: Outcome;
  reason: string;
  /** The version that was stable at the start, if the router knew it. */
  previousVersion?: string;
  /** Set for a revert: the version that it goes back from. */
  revertedFrom?: string;
  /** Set once the shadow has found differences. */
  differences?: ReleaseStatus['differences'];
}

/** The part of a release's status that an event reports. */
export type EventStatus = Pick<
  ReleaseStatus,
  | 'id'
  | 'service'
  | 'version'
  | 'wave'
  | 'phase'
  | 'step'
  | 'weight'
  | 'percent'
  | 'outcome'
  | 'reason'
  | 'previousVersion'
  | 'revertedFrom'
  | 'differences'
  | keyof Provenance
>;

/** Builds an event of a release. `key` must be unique within the release, since the event's id is made from it. */
export function releaseEvent(
  status: EventStatus,
  candidate: string[],
  event: ReleaseEvent['event'],
  key: string,
  at: string,
): ReleaseEvent {
  const { id, service, version, wave, phase, step, weight, percent, outcome, reason } = status;
  const { previousVersion, revertedFrom, differences, commit, url, labels } = status;
  return {
    // A webhook's signature covers the id, the time and the body joined by full stops, so the id may contain none.
    id: `${id}_${key}`.replaceAll('.', '-'),
    event,
    at,
    service,
    version,
    release: id,
    wave,
    candidate,
    phase,
    step,
    weight,
    percent,
    outcome,
    reason,
    previousVersion,
    revertedFrom,
    differences,
    commit,
    url,
    labels,
  };
}

/** The body of a notice from a drill, a monitor or a scaler. */
export interface ServiceEvent {
  id: string;
  event: EventName;
  at: string;
  service: string;
  kind: 'drill' | 'monitor' | 'autoscale';
  /** What has happened, in a few words. */
  title: string;
  tone: 'good' | 'bad' | 'waiting' | 'plain';
  reason: string;
  drill?: string;
  /** Identifies an alert: the notices that open and resolve it have the same value. */
  alert?: string;
  state?: 'firing' | 'resolved';
  severity?: 'page' | 'ticket';
}

export type Notice = ReleaseEvent | ServiceEvent;

export interface RunAddress {
  namespace: string;
  workflowId: string;
  runId: string;
}

/** What a notifier is told beside a notice. It is no part of a webhook's body. */
export interface NoticeContext {
  /** The run in Temporal that the notice is about. */
  run: RunAddress;
  /** When the release began. */
  startedAt?: string;
  /** Set if the release has not written to its router, or the drill ended before its `started`. */
  changedNothing?: boolean;
  /** Set for a release that runs only its shadow phase. */
  shadowOnly?: boolean;
  /** Set for a release whose promotion a `keepWarm` watches. */
  keepsWarm?: boolean;
  /** The id of the drill, which its start and its end share. */
  drillId?: string;
  /** The last step of the release that has figures. `index` counts from 0. */
  judged?: { index: number; step: StepStatus };
}

export function lastJudged(steps: StepStatus[]): NoticeContext['judged'] {
  const index = steps.findLastIndex(
    ({ stable, candidate }) => stable && candidate && stable.requests + candidate.requests > 0,
  );
  const step = steps[index];
  return step && { index, step };
}

/** A notifier that subscribes to the second of a pair gets the first from a release too. */
const COUNTS_AS: Record<string, EventName> = { passed: 'promoted', reverted: 'rolled-back', superseded: 'not-started' };

/** Whether a notifier that subscribes to `name` gets the notice. */
export function matchesSubscription(notice: Notice, name: EventName): boolean {
  const isFromRelease = !('kind' in notice);
  return name === notice.event || (isFromRelease && name === COUNTS_AS[notice.event]);
}
