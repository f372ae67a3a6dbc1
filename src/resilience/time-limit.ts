import { withTimeout } from '../common/timeout.js';
import { type Policy, PolicyError, type Work } from './policy.js';
import { checkRange, MAX_MS } from './settings.js';

/** Rejects work that takes too long. Work that returns in time keeps its signal, so a streamed body is not cut. */
export class TimeLimit implements Policy {
  constructor(private readonly ms = 1000) {
    checkRange('a time limit, in milliseconds,', ms, [1, MAX_MS]);
  }

  run<T>(work: Work<T>, signal?: AbortSignal): Promise<T> {
    return withTimeout(this.ms, work, { signal, error: () => new PolicyError('time-limit') });
  }
}
