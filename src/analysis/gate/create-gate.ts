// The library's way into the gate: `createGate` checks its options, and keeps the state between calls of `judge`.

import { ENDPOINT_PATTERN, type EndpointSettings } from '../../common/endpoints.js';
import { SlipwayError } from '../../common/errors.js';
import { judge } from './judge.js';
import type { GateRules, GateSettings } from './limits.js';
import type { Window } from './sample.js';
import { newGateState, startStep } from './state.js';
import type { Verdict } from './verdict.js';

export interface GateOptions extends GateSettings {
  /** The weights of the release, rising, in percent. The last one below 100 is judged most strictly. */
  steps: number[];
  /** The least time that each step is watched. Defaults to 60. */
  holdSeconds?: number;
  /** For how long a cold candidate can fail only for severe harm. Defaults to 30. */
  warmupSeconds?: number;
}

export interface Gate {
  /** Judges one window. After a `pass`, the next window belongs to the next step. A `fail` is final. */
  observe(window: Window): { verdict: Verdict; reason: string };
}

function checkEndpoints({ critical = [], exclude = [] }: EndpointSettings = {}): void {
  for (const [name, patterns] of Object.entries({ critical, exclude })) {
    if (Array.isArray(patterns) && patterns.every((pattern) => ENDPOINT_PATTERN.test(pattern))) continue;
    const given = JSON.stringify(patterns);
    throw new SlipwayError('bad-input', `endpoints.${name} must be a list such as ["POST /checkout"], not ${given}`);
  }
}

function requireNumbers(range: string, isInRange: (value: number) => boolean, values: object): void {
  for (const [name, value] of Object.entries(values)) {
    if (value === undefined || (typeof value === 'number' && isInRange(value))) continue;
    throw new SlipwayError('bad-input', `${name} must be a number ${range}, not ${value}`);
  }
}

function checkRules(rules: GateRules): void {
  const { steps, holdSeconds, warmupSeconds, minRequests, falseAlarmRate, tolerance, limits } = rules;
  const isRising = (step: number, i: number): boolean => step > (steps[i - 1] ?? 0) && step <= 100;
  if (!Array.isArray(steps) || steps.length === 0 || !steps.every(isRising)) {
    throw new SlipwayError('bad-input', `steps must be rising weights above 0 and up to 100, not [${steps}]`);
  }
  requireNumbers('from 0 up', (value) => value >= 0, { holdSeconds, warmupSeconds, minRequests });
  requireNumbers('above 0', (value) => value > 0 && value < Infinity, { ...tolerance, ...limits });
  requireNumbers('from 0.0001 to 20', (value) => value >= 0.0001 && value <= 20, { falseAlarmRate });
}

/** Creates a gate for one release. It runs the same code that the release workflow judges with. */
export function createGate({ holdSeconds = 60, warmupSeconds = 30, ...options }: GateOptions): Gate {
  const rules = { ...options, holdSeconds, warmupSeconds };
  checkRules(rules);
  checkEndpoints(rules.endpoints);
  let state = newGateState();
  return {
    observe(window) {
      const { verdict, reason, state: next } = judge(rules, state, window);
      state = verdict === 'pass' ? startStep(next) : next;
      return { verdict, reason };
    },
  };
}
