// Transitions of a release that is one wave of another.
import type { ReleaseState, WaveLink } from '../state.js';
import { restartTimeout, withStep } from './step.js';

const withWave = (state: ReleaseState, change: WaveLink): ReleaseState => ({
  ...state,
  wave: { ...state.wave, ...change },
});

export const recordLastWavePassed = (state: ReleaseState): ReleaseState => withWave(state, { lastWavePassed: true });

export const setHeldUp = (state: ReleaseState, heldUp: boolean): ReleaseState => withWave(state, { heldUp });

export const countProgressSignal = (state: ReleaseState): ReleaseState =>
  withWave(state, { signalsSent: (state.wave.signalsSent ?? 0) + 1 });

/** Records that the wave has passed its last step, and waits for the later waves. */
export const beginSoak = (state: ReleaseState): ReleaseState =>
  withStep(restartTimeout(state), { soaked: true, soakUndecidedMs: 0 });

/** Takes the wave's pass away, so that its last step is in progress again. */
export const endSoak = (state: ReleaseState): ReleaseState => withStep(state, { soaked: false });

/** Adds a window to the time that a soaked wave has gone without a verdict. A verdict or a pause resets that time. */
export function countSoakWindow(state: ReleaseState, undecided: boolean, ms: number): ReleaseState {
  const counts = undecided && !state.paused;
  return withStep(state, { soakUndecidedMs: counts ? (state.step.soakUndecidedMs ?? 0) + ms : 0 });
}
