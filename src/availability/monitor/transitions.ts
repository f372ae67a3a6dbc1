// How each round of probes changes a monitor's state, and which alerts that raises or resolves.
import { formatDuration, toSignificantFigures } from '../../common/format.js';
import type { Availability } from '../../spec/service/availability.js';
import { type Health, isDown, whyDown } from '../health.js';
import { type BurnRate, burnRatesAt, SEVERITIES, type Severity } from './burn-rate.js';
import { type MonitorState, slotAt } from './state.js';
import { type UptimeSpan, withSpan } from './uptime.js';

const MAX_INCIDENTS = 1000;
const INCIDENTS_WITH_CAUSE = 50;
/** An alert fires once this many rounds in a row have been missed. */
const ALERT_AFTER_MISSED = 3;

/** An alert that has begun to fire or has been resolved. Each change is sent once. */
export interface MonitorAlert {
  event: 'incident' | 'burn-rate';
  /** Identifies the alert. Its resolution has the same key. */
  key: string;
  state: 'firing' | 'resolved';
  severity?: Severity;
  title: string;
  reason: string;
}

export interface MonitorTransition {
  state: MonitorState;
  alerts: MonitorAlert[];
}

/** Adds a round to the uptime record and to the streak. */
function recordUptime(state: MonitorState, settings: Availability, health: Health, startedAt: number): MonitorState {
  const { every, period } = settings;
  const { components } = health;
  const from = slotAt(state, every, startedAt);
  // A round covers every slot that it ran into. Otherwise a probe that times out would turn downtime into unknown time.
  const to = slotAt(state, every, startedAt + Math.max(...components.map(({ ms }) => ms))) + every;
  const down = isDown(health);
  const downMs = down ? to - from : 0;
  const span: UptimeSpan = [from, to, to - from - downMs, downMs, components.length, components.filter(isDown).length];
  const extendsStreak = state.streak.down === down && state.streak.rounds > 0 && from - state.upTo <= every;
  const streak = extendsStreak ? { ...state.streak, rounds: state.streak.rounds + 1 } : { down, rounds: 1, from };
  return { ...state, streak, spans: withSpan(state.spans, span, period), upTo: to, latest: health };
}

function openIncident(state: MonitorState, period: number, cause: string): MonitorTransition {
  const n = state.incidentCount + 1;
  const kept = state.incidents.filter(({ to = Infinity }) => to > state.upTo - period);
  const forgottenUpTo = kept.length >= MAX_INCIDENTS ? kept.shift()?.to : state.forgottenUpTo;
  const older = kept.map((one) => (one === kept.at(-INCIDENTS_WITH_CAUSE) ? { ...one, cause: undefined } : one));
  const incidents = [...older, { n, from: state.streak.from, cause }];
  return {
    state: { ...state, incidents, incidentCount: n, forgottenUpTo },
    alerts: [{ event: 'incident', key: `incident-${n}`, state: 'firing', title: 'down', reason: cause }],
  };
}

/** Opens an incident after `downAfter` failed rounds in a row, and closes it after `upAfter` good ones. */
function trackIncident(state: MonitorState, settings: Availability, health: Health): MonitorTransition {
  const { down, rounds, from } = state.streak;
  const open = state.incidents.find(({ to }) => to === undefined);
  if (!open && down && rounds >= settings.downAfter) return openIncident(state, settings.period, whyDown(health));
  if (!open || down || rounds < settings.upAfter) return { state, alerts: [] };

  const incidents = state.incidents.map((one) => (one === open ? { ...open, to: from } : one));
  const reason = `it was down for ${formatDuration(from - open.from)} (${open.cause})`;
  return {
    state: { ...state, incidents },
    alerts: [{ event: 'incident', key: `incident-${open.n}`, state: 'resolved', title: 'up again', reason }],
  };
}

const describeBurn = ({ longMs, long, factor }: BurnRate): string =>
  `over the last ${formatDuration(longMs)}, the error budget was spent ${toSignificantFigures(long, 3)} times as fast as it would last; the limit is ${factor}`;

/** Keeps one alert open for each severity while any of its burn-rate rules fires. */
function trackBurnRates(state: MonitorState, settings: Availability): MonitorTransition {
  const rates = burnRatesAt(settings, state.spans, state.upTo);
  const burning = { ...state.burning };
  const alerts: MonitorAlert[] = [];
  let { burnCount } = state;
  for (const severity of SEVERITIES) {
    const firing = rates.find((rate) => rate.severity === severity && rate.firing);
    const open = burning[severity];
    if (firing && !open) {
      burning[severity] = { n: ++burnCount, from: state.upTo };
      const title = `error budget burning (${severity})`;
      const reason = describeBurn(firing);
      alerts.push({ event: 'burn-rate', key: `burn-${burnCount}`, severity, state: 'firing', title, reason });
    } else if (open && !firing) {
      burning[severity] = undefined;
      const title = `error budget no longer burning (${severity})`;
      const reason = `it burned too fast for ${formatDuration(state.upTo - open.from)}`;
      alerts.push({ event: 'burn-rate', key: `burn-${open.n}`, severity, state: 'resolved', title, reason });
    }
  }
  return { state: { ...state, burning, burnCount }, alerts };
}

/** Ends a streak of missed rounds, and resolves its alert if it had one. */
function endMissedRounds({ blind: missed, ...state }: MonitorState, time: number): MonitorTransition {
  if (!missed || missed.rounds < ALERT_AFTER_MISSED) return { state, alerts: [] };
  const key = `blind-${missed.from}`;
  const reason = `it was blind for ${formatDuration(time - missed.from)}`;
  return { state, alerts: [{ event: 'incident', key, state: 'resolved', title: 'the monitor sees again', reason }] };
}

/** Adds a round of probes that began at `startedAt`. */
export function addRound(
  state: MonitorState,
  settings: Availability,
  health: Health,
  startedAt: number,
): MonitorTransition {
  const resumed = endMissedRounds(state, startedAt);
  const incident = trackIncident(recordUptime(resumed.state, settings, health, startedAt), settings, health);
  const burn = trackBurnRates(incident.state, settings);
  return { state: burn.state, alerts: [...resumed.alerts, ...incident.alerts, ...burn.alerts] };
}

/**
 * Adds a round whose probes could not be run. A few in a row raise an alert, because such a monitor would otherwise be
 * as quiet as one that finds nothing wrong.
 */
export function addMissedRound(state: MonitorState, reason: string, startedAt: number): MonitorTransition {
  const missed = { rounds: (state.blind?.rounds ?? 0) + 1, from: state.blind?.from ?? startedAt };
  const key = `blind-${missed.from}`;
  const alert: MonitorAlert = { event: 'incident', key, state: 'firing', title: 'the monitor is blind', reason };
  return { state: { ...state, blind: missed }, alerts: missed.rounds === ALERT_AFTER_MISSED ? [alert] : [] };
}
