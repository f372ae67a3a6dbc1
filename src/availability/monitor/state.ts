// What a monitor knows, and how each round of probes changes that.
import { formatDuration, toFigures } from '../../common/format.js';
import type { Availability } from '../../spec/service/availability.js';
import { type Health, isDown, whyDown } from '../health.js';
import { burnsAt, SEVERITIES, type Severity } from './burn-rate.js';
import { type Span, withSpan } from './uptime.js';

const MAX_INCIDENTS = 1000;
const EXPLAINED_INCIDENTS = 50;
const BLIND_ROUNDS = 3;

export interface Incident {
  /** Counts up from 1 over the life of the monitor. */
  n: number;
  /** From its first failed round to its first good one, in epoch ms. */
  from: number;
  to?: number;
  cause?: string;
}

/** Plain JSON, which one run hands to the next. */
export interface MonitorState {
  /** Of the first run. Alerts have it in their ids. */
  id: string;
  since: number;
  /** The end of what is known, and when the next round is due. */
  upTo: number;
  spans: Span[];
  incidents: Incident[];
  /** How many there have ever been, and when the last that had to be forgotten ended. */
  incidentCount: number;
  forgottenUpTo?: number;
  /** The latest rounds that went the same way. */
  streak: { down: boolean; rounds: number; from: number };
  latest?: Health;
  /** The burn-rate alerts that are firing, by severity. */
  burning: Partial<Record<Severity, { n: number; from: number }>>;
  burnCount: number;
  /** The latest rounds that could not be run. */
  blind?: { rounds: number; from: number };
}

/** Each is sent once, as the state changes. */
export interface Alert {
  event: 'incident' | 'burn-rate';
  /** The same for an opening and its resolution. */
  key: string;
  state: 'firing' | 'resolved';
  severity?: Severity;
  title: string;
  reason: string;
}

export const newMonitor = (id: string, now: number): MonitorState => ({
  id,
  since: now,
  upTo: now,
  spans: [],
  incidents: [],
  incidentCount: 0,
  streak: { down: false, rounds: 0, from: now },
  burning: {},
  burnCount: 0,
});

/** The start of the slot that `time` is in. Slots follow on from what is known. */
export const slotAt = ({ upTo }: MonitorState, every: number, time: number): number =>
  upTo + every * Math.max(0, Math.floor((time - upTo) / every));

function trackIncident(state: MonitorState, { downAfter, upAfter, period }: Availability, health: Health): Alert[] {
  const { down, rounds, from } = state.streak;
  const open = state.incidents.find(({ to }) => to === undefined);
  if (open && !down && rounds >= upAfter) {
    open.to = from;
    const reason = `it was down for ${formatDuration(from - open.from)} (${open.cause})`;
    return [{ event: 'incident', key: `incident-${open.n}`, state: 'resolved', title: 'up again', reason }];
  }
  if (open || !down || rounds < downAfter) return [];

  const [n, cause] = [++state.incidentCount, whyDown(health)];
  const kept = state.incidents.filter(({ to = Infinity }) => to > state.upTo - period);
  if (kept.length >= MAX_INCIDENTS) state.forgottenUpTo = kept.shift()?.to;
  delete kept.at(-EXPLAINED_INCIDENTS)?.cause;
  state.incidents = [...kept, { n, from, cause }];
  return [{ event: 'incident', key: `incident-${n}`, state: 'firing', title: 'down', reason: cause }];
}

function trackBurn(state: MonitorState, settings: Availability): Alert[] {
  const burns = burnsAt(settings, state.spans, state.upTo);
  return SEVERITIES.flatMap((severity): Alert | [] => {
    const [burn, before] = [burns.find((one) => one.severity === severity && one.firing), state.burning[severity]];
    if (!burn === !before) return [];
    const n = before?.n ?? ++state.burnCount;
    const alert = { event: 'burn-rate', key: `burn-${n}`, severity } as const;
    state.burning[severity] = burn && { n, from: state.upTo };
    if (!burn)
      return {
        ...alert,
        state: 'resolved',
        title: `error budget no longer burning (${severity})`,
        reason: `it burned too fast for ${formatDuration(state.upTo - (before?.from ?? 0))}`,
      };
    const reason = `over the last ${formatDuration(burn.longMs)}, the error budget was spent ${toFigures(burn.long, 3)} times as fast as it would last; the limit is ${burn.factor}`;
    return { ...alert, state: 'firing', title: `error budget burning (${severity})`, reason };
  });
}

/** Adds a round that began at `startedAt`. It stands for its slot, and for any further ones that it ran into. */
export function addRound(state: MonitorState, settings: Availability, health: Health, startedAt: number): Alert[] {
  const { every, period } = settings;
  const { components } = health;
  const from = slotAt(state, every, startedAt);
  // Or a probe that times out would make downtime count as unknown.
  const to = slotAt(state, every, startedAt + Math.max(...components.map(({ ms }) => ms))) + every;
  const down = isDown(health);
  const span: Span = [
    from,
    to,
    down ? 0 : to - from,
    down ? to - from : 0,
    components.length,
    components.filter(isDown).length,
  ];
  const goesOn = state.streak.down === down && state.streak.rounds > 0 && from - state.upTo <= every;
  state.streak = goesOn ? { ...state.streak, rounds: state.streak.rounds + 1 } : { down, rounds: 1, from };
  Object.assign(state, { spans: withSpan(state.spans, span, period), upTo: to, latest: health });
  return [...trackIncident(state, settings, health), ...trackBurn(state, settings)];
}

/** A monitor that cannot run its probes would otherwise be as quiet as one that finds nothing wrong. */
export function trackBlindness(state: MonitorState, why: string | undefined, time: number): Alert[] {
  const { rounds, from } = state.blind ?? { rounds: 0, from: time };
  state.blind = why === undefined ? undefined : { rounds: rounds + 1, from };
  const alert = { event: 'incident', key: `blind-${from}` } as const;
  if (why !== undefined)
    return rounds + 1 === BLIND_ROUNDS
      ? [{ ...alert, state: 'firing', title: 'the monitor is blind', reason: why }]
      : [];
  return rounds < BLIND_ROUNDS
    ? []
    : [
        {
          ...alert,
          state: 'resolved',
          title: 'the monitor sees again',
          reason: `it was blind for ${formatDuration(time - from)}`,
        },
      ];
}
