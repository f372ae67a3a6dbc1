// Transitions of what a release remembers of the team's alerts.
import { type AlertState, withIgnored } from '../alerts.js';
import type { ReleaseState } from '../state.js';

const withAlerts = (state: ReleaseState, change: Partial<AlertState>): ReleaseState => ({
  ...state,
  alerts: { ignored: [], ...state.alerts, ...change },
});

export const ignoreAlerts = (state: ReleaseState, ids: string[]): ReleaseState =>
  withAlerts(state, { ignored: withIgnored(state.alerts?.ignored ?? [], ids) });

/** Records that alerts hold up the start. The wait is counted from the first time. */
export const beginAlertWait = (state: ReleaseState, now: number): ReleaseState =>
  withAlerts(state, { waitingSince: state.alerts?.waitingSince ?? now });

export const endAlertWait = (state: ReleaseState): ReleaseState => withAlerts(state, { waitingSince: undefined });

/** Remembers which alerts have failed the step. */
export const blameAlerts = (state: ReleaseState, ids: string[]): ReleaseState =>
  withAlerts(state, { blamed: { ids, overruled: state.overruled } });

/** Ignores the alerts that failed the step, if a person has since overruled that failure. */
export function ignoreOverruledAlerts(state: ReleaseState): ReleaseState {
  const blamed = state.alerts?.blamed;
  return blamed && blamed.overruled < state.overruled ? ignoreAlerts(state, blamed.ids) : state;
}
