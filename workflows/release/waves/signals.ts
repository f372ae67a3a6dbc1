// The signals that pass between a wave and the release that leads it.
import { CancellationScope, defineSignal, type ExternalWorkflowHandle } from '@temporalio/workflow';

/** From a wave to its leader. The payload is a `WaveProgress`. */
export const progressSignal = defineSignal<[unknown]>('waveProgress');
/** From the leader to every live wave, once the last wave has passed. */
export const finishSignal = defineSignal('finishWave');
/** From the leader to the wave in progress, when an earlier wave loses or regains its pass. */
export const holdUpSignal = defineSignal<[{ heldUp: boolean }]>('holdUpWave');

/** Sends a signal without waiting for it, even during a rollback. It fails only if the receiver has ended, which is ignored. */
export function signalInBackground(receiver: ExternalWorkflowHandle, name: string, payload?: object): void {
  CancellationScope.nonCancellable(() => receiver.signal(name, payload)).catch(() => undefined);
}
