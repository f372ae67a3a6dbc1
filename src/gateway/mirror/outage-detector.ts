import type { CaptureError } from './captured-reply.js';

/** This many failed connections in a row make an outage. A timeout counts as two. */
const FAILURE_THRESHOLD = 256;
const PROBE_EVERY_MS = 500;

/**
 * Detects that a shadow instance gives no replies at all, and then lets only an occasional probe through. Opening and
 * closing connections to it would cost more than copies do, and in bursts that users could feel.
 */
export class OutageDetector {
  #failures = 0;
  #probedAt = 0;

  record(error: CaptureError | undefined): void {
    if (error) this.#failures += error === 'timeout' ? 2 : 1;
    else this.#failures = 0;
  }

  /** Whether a copy may be sent. `inFlight` is how many copies the instance has yet to answer. */
  admits(inFlight: number): boolean {
    if (this.#failures < FAILURE_THRESHOLD) return true;
    const now = performance.now();
    if (inFlight > 0 || now - this.#probedAt < PROBE_EVERY_MS) return false;
    this.#probedAt = now;
    return true;
  }
}
