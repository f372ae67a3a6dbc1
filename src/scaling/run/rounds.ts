// How each round changes what a scaler knows.
import { toFigures, UNIT_MS } from '../../common/format.js';
import type { Policy } from '../../spec/service/scaling.js';
import type { Decision } from '../engine/decision.js';
import type { Look, Moment, ScalerState, SourceState, TargetView } from './state.js';

const MAX_MOMENTS = 480;
const KEPT_MS = 2 * UNIT_MS.d;
const ALERT_AFTER = 3;
/** Longer, so that a GitOps tool which reverts every few minutes is one alert. */
const RESOLVE_AFTER = 10;

/** A gap of this many steps, as after an outage of the workers, is filled in. */
const GAP_STEPS = 10;

export const learningStep = ({ every }: Policy): number => Math.max(UNIT_MS.m, every);

export const hasGap = ({ upTo }: SourceState, policy: Policy, time: number): boolean =>
  time - upTo > GAP_STEPS * learningStep(policy);

export function noteReadings({ sources }: ScalerState, policy: Policy, { readings }: Look, time: number): void {
  for (const [name, source] of Object.entries(sources)) {
    source.failing = typeof readings[name] !== 'number';
    if (!source.failing && !hasGap(source, policy, time)) source.upTo = time;
  }
}

export const viewIn = ({ target }: Look): TargetView | undefined => (target && 'name' in target ? target : undefined);

export function faultsIn({ readings, target }: Look): string[] {
  const unread = Object.entries(readings).flatMap(([name, reading]) =>
    typeof reading === 'object' ? `${name} has no reading: ${reading.fault}` : [],
  );
  return [...unread, ...(target ? [('fault' in target ? target.fault : target.warning) ?? []].flat() : [])];
}

/** A release or a drill may resize the target, so nothing is made of a change while there has been one. */
export function driftIn({ left, holder: before }: ScalerState, look: Look): string | undefined {
  const view = viewIn(look);
  const undisturbed = !look.holder?.running && !before?.running && look.holder?.id === before?.id;
  return view && undisturbed && left?.name === view.name && left.value !== view.current
    ? `something else changed ${view.name} from ${left.value} to ${view.current}; only one thing should set it`
    : undefined;
}

/** When it is full, the moment that is closest to its neighbours for its age goes. */
export function withMoment(
  timeline: Moment[],
  time: number,
  decision: Decision,
  replicas: number,
  current?: number,
): Moment[] {
  const short = (value?: number): number | null => (value === undefined ? null : toFigures(value, 4));
  const loads = Object.entries(decision.metrics).map(([name, { load, forecast, upper }]) => [
    name,
    [load, forecast, upper].map(short),
  ]);
  const moment = { time, current, replicas, loads: Object.fromEntries(loads), horizon: decision.horizon };
  const kept = [...timeline.filter((one) => one.time > time - KEPT_MS && one.time < time), moment];
  if (kept.length <= MAX_MOMENTS) return kept;
  const costs = kept
    .slice(2)
    .map((next, i) => (next.time - (kept[i] as Moment).time) / Math.sqrt(time - next.time + 1));
  return kept.toSpliced(1 + costs.indexOf(Math.min(...costs)), 1);
}

export interface TroubleAlert {
  n: number;
  state: 'firing' | 'resolved';
  reason: string;
}

/** Keeps the round's troubles, and gives the alert to send, if this round opens or resolves one. */
export function trackTrouble(state: ScalerState, troubles: string[], urgent: boolean): TroubleAlert | undefined {
  const { alert } = state;
  const troubled = troubles.length > 0;
  state.streak = troubled === state.troubles.length > 0 ? state.streak + 1 : 1;
  state.troubles = troubles;
  state.counts.failures += Number(troubled);
  if (troubled && !alert && (urgent || state.streak >= ALERT_AFTER)) {
    state.alert = { n: ++state.alertCount, reason: troubles.join('; ') };
    return { ...state.alert, state: 'firing' };
  }
  if (troubled || !alert || state.streak < RESOLVE_AFTER) return undefined;
  state.alert = undefined;
  return { n: alert.n, state: 'resolved', reason: `it is over: ${alert.reason}` };
}
