import { SlipwayError } from '../common/errors.js';
import { judge, newGateState, startStep, type Verdict } from './judge.js';
import type { Window } from './sample.js';

export interface GateOptions {
  /** The weights of the release, rising, in percent. The last one below 100 is judged most strictly. */
  steps: number[];
  /** The least time that each step is watched. Defaults to 60. */
  holdSeconds?: number;
  /** How long a cold candidate is judged only for gross failure. Defaults to 30. */
  warmupSeconds?: number;
}

export interface Gate {
  /** After a `pass`, the next window belongs to the next step. A `fail` is final. */
  observe(window: Window): { verdict: Verdict; reason: string };
}

/** A gate for one release. It runs the code that the release workflow judges with. */
export function createGate({ steps, holdSeconds = 60, warmupSeconds = 30 }: GateOptions): Gate {
  const rising = (step: number, i: number): boolean => step > (steps[i - 1] ?? 0) && step <= 100;
  if (!Array.isArray(steps) || steps.length === 0 || !steps.every(rising)) {
    throw new SlipwayError('bad-input', `steps must be rising weights above 0 and up to 100, not [${steps}]`);
  }
  for (const [name, seconds] of Object.entries({ holdSeconds, warmupSeconds })) {
    if (!(seconds >= 0)) throw new SlipwayError('bad-input', `${name} must be 0 or more, not ${seconds}`);
  }
  const rules = { steps: [...steps], holdSeconds, warmupSeconds };
  let state = newGateState();
  return {
    observe(window) {
      const { verdict, reason, state: next } = judge(rules, state, window);
      state = verdict === 'pass' ? startStep(next) : next;
      return { verdict, reason };
    },
  };
}
