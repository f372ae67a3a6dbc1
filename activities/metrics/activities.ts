import { messageOf } from '../../src/common/errors.js';
import { type GateRules, judge, judgeIncomplete, newGateState, startStep, type Verdict } from '../../src/gate/judge.js';
import { type Summary, summarise } from '../../src/gate/sample.js';
import type { ReleaseState } from '../../src/release/state.js';
import type { Split } from '../../src/spec/admin-api.js';
import type { Target } from '../context.js';
import { isFailure } from '../failures.js';
import type { Router } from '../traffic/router.js';
import type { MetricsProvider } from './provider.js';

export interface WindowRequest {
  split: Split;
  rules: GateRules;
  evidence: ReleaseState['evidence'];
}

export interface WindowResult {
  verdict: Verdict;
  reason: string;
  undecided: boolean;
  /** The step so far. */
  stable: Summary;
  candidate: Summary;
  evidence: ReleaseState['evidence'];
}

export interface MetricsActivities {
  /**
   * Renews the lease, reads one window and judges it. The arithmetic runs here and not in the workflow, so that a
   * better gate cannot change the replay of a release in flight.
   */
  judgeWindow(target: Target, request: WindowRequest): Promise<WindowResult>;
}

/** A weight that cannot be confirmed is a gap in the evidence. One that was lost is for the workflow to handle. */
async function renew(router: Router, split: Split): Promise<string | undefined> {
  try {
    await router.apply(split);
    return undefined;
  } catch (error) {
    if (isFailure(error, 'lapsed') || isFailure(error, 'refused')) throw error;
    return messageOf(error);
  }
}

export function metricsActivities(
  routerFor: (target: Target) => Router,
  providerFor: (target: Target) => MetricsProvider,
): MetricsActivities {
  return {
    async judgeWindow(target, { split, rules, evidence }) {
      const unconfirmed = await renew(routerFor(target), split);
      const reading = await providerFor(target).read(evidence.cursor);

      const carried = evidence.gate ?? newGateState();
      const gate = evidence.restart ? startStep(carried, { cold: evidence.restart === 'cold' }) : carried;
      const window = reading.window && { ...reading.window, weight: split.candidate?.weight ?? 0 };
      const gap = unconfirmed ?? reading.gaps[0];
      const { state, ...judgement } =
        window && !gap ? judge(rules, gate, window) : judgeIncomplete(rules, gate, window, gap ?? 'nothing was read');
      return {
        ...judgement,
        stable: summarise(state.totals.stable),
        candidate: summarise(state.totals.candidate),
        evidence: { gate: state, cursor: reading.cursor },
      };
    },
  };
}
