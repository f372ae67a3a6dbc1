import { ENDPOINT_PATTERN, type EndpointSettings } from '../../common/endpoints.js';
import { SlipwayError } from '../../common/errors.js';
import { judge, newGateState, startStep, type Verdict } from './judge.js';
import type { GateRules, GateSettings } from './limits.js';
import type { Window } from './sample.js';

export interface GateOptions extends GateSettings {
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

function checkEndpoints({ critical = [], exclude = [] }: EndpointSettings = {}): void {
  for (const [name, patterns] of Object.entries({ critical, exclude })) {
    if (Array.isArray(patterns) && patterns.every((pattern) => ENDPOINT_PATTERN.test(pattern))) continue;
    const given = JSON.stringify(patterns);
    throw new SlipwayError('bad-input', `endpoints.${name} must be a list such as ["POST /checkout"], not ${given}`);
  }
}

function check({ steps, holdSeconds, warmupSeconds, minRequests, falseAlarmRate, tolerance, limits }: GateRules): void {
  const rising = (step: number, i: number): boolean => step > (steps[i - 1] ?? 0) && step <= 100;
  if (!Array.isArray(steps) || steps.length === 0 || !steps.every(rising)) {
    throw new SlipwayError('bad-input', `steps must be rising weights above 0 and up to 100, not [${steps}]`);
  }
  const refuseUnless = (wanted: string, test: (value: number) => boolean, values: object): void => {
    for (const [name, value] of Object.entries(values)) {
      if (value === undefined || (typeof value === 'number' && test(value))) continue;
      throw new SlipwayError('bad-input', `${name} must be a number ${wanted}, not ${value}`);
    }
  };
  refuseUnless('from 0 up', (value) => value >= 0, { holdSeconds, warmupSeconds, minRequests });
  refuseUnless('above 0', (value) => value > 0 && value < Infinity, { ...tolerance, ...limits });
  refuseUnless('from 0.0001 to 20', (value) => value >= 0.0001 && value <= 20, { falseAlarmRate });
}

/** A gate for one release. It runs the code that the release workflow judges with. */
export function createGate({ holdSeconds = 60, warmupSeconds = 30, ...options }: GateOptions): Gate {
  const rules = { ...options, holdSeconds, warmupSeconds };
  check(rules);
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
