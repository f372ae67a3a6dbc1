import type { Outcome, Phase, ReleaseStatus } from '../release/status.js';
import type { EventName } from '../spec/service/webhooks.js';

/** The body of a webhook call. The same `id` may arrive more than once. */
export interface ReleaseEvent {
  id: string;
  /** A gate's call is `gate.start`, `gate.step` or `gate.promotion`. */
  event: EventName | `gate.${string}`;
  at: string;
  service: string;
  version: string;
  release: string;
  /** Set if the release is one wave of another. */
  wave?: string;
  candidate: string[];
  phase: Phase;
  step: number;
  weight: number;
  /** During a shadow step, the percentage of traffic that is copied. */
  percent?: number;
  outcome?: Outcome;
  reason: string;
}

export type Subject = Pick<
  ReleaseStatus,
  'id' | 'service' | 'version' | 'wave' | 'phase' | 'step' | 'weight' | 'percent' | 'outcome' | 'reason'
>;

/** `key` tells this event from the release's others. */
export function eventOf(
  status: Subject,
  candidate: string[],
  event: ReleaseEvent['event'],
  key: string,
  at: string,
): ReleaseEvent {
  const { id, service, version, wave, phase, step, weight, percent, outcome, reason } = status;
  // A full stop would blur the parts of what is signed.
  return {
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
  /** The opening and the resolution of an alert have the same `alert`. */
  alert?: string;
  state?: 'firing' | 'resolved';
  severity?: 'page' | 'ticket';
}

export type Notice = ReleaseEvent | ServiceEvent;

/** Whoever hears of a release that ended well hears of a shadow phase that did. */
export const isHeardAs = (notice: Notice, name: EventName): boolean =>
  name === notice.event || (name === 'promoted' && notice.event === 'passed' && !('kind' in notice));
