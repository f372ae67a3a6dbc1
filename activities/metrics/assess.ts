// Joins what the adapters read with what the gate knows. No I/O.
import { combine } from '../../src/gate/combine.js';
import { addReading, type CustomState, customFinding, isReadAt, restartCustom, ruleOn } from '../../src/gate/custom.js';
import { type Finding, findingsOf, rounded } from '../../src/gate/findings.js';
import {
  type GateState,
  type Judgement,
  judge,
  judgeIncomplete,
  newGateState,
  type Restart,
  type Ruling,
  startStep,
} from '../../src/gate/judge.js';
import { harmIn } from '../../src/gate/ledger.js';
import { type GateRules, limitsAt } from '../../src/gate/limits.js';
import { metricsFor } from '../../src/gate/metrics.js';
import { type Summary, summarise } from '../../src/gate/sample.js';
import { isWarming } from '../../src/gate/warm-up.js';
import type { Point } from '../../src/release/timeline.js';
import type { CustomMetric } from '../../src/spec/metrics.js';
import type { CustomRead } from './custom.js';
import type { Reading } from './provider.js';

/** What one judgement leaves for the next. The workflow carries it without looking inside. */
export interface Evidence {
  gate: GateState;
  cursor?: unknown;
  custom: Record<string, { state: CustomState; upTo?: number }>;
  /** The last ruling on errors and latency, which stands while the source has nothing new. */
  last?: Ruling;
}

export interface WindowResult extends Ruling {
  /** The step so far. */
  stable: Summary;
  candidate: Summary;
  findings: Finding[];
  /** Absent when there was nothing new to read. */
  point?: Omit<Point, 'at' | 'seconds' | 'weight'>;
  evidence: Evidence;
}

export function resume(evidence: Evidence | undefined, metrics: CustomMetric[], restart?: Restart): Evidence {
  const { gate = newGateState(), cursor, custom = {}, last } = evidence ?? {};
  const resumed = metrics.map(({ name }) => [
    name,
    { state: restartCustom(custom[name]?.state, restart), upTo: restart ? undefined : custom[name]?.upTo },
  ]);
  return {
    gate: restart ? startStep(gate, restart) : gate,
    cursor,
    custom: Object.fromEntries(resumed),
    last: restart ? undefined : last,
  };
}

function judgeReading(rules: GateRules, { gate, last }: Evidence, reading: Reading, weight: number): Judgement {
  const window = reading.window && { ...reading.window, weight };
  const [gap] = reading.gaps;
  if (window && !gap) return judge(rules, gate, window);
  if (gap || !reading.pending || gate.failure) return judgeIncomplete(rules, gate, window, gap ?? 'nothing was read');
  // An old pass is no pass: only fresh data moves a release on.
  return {
    reason: 'waiting for the first samples of this step',
    undecided: true,
    ...last,
    verdict: 'wait',
    state: gate,
  };
}

export function assess(
  rules: GateRules,
  before: Evidence,
  weight: number,
  reading: Reading,
  customReads: [CustomMetric, CustomRead][],
): WindowResult {
  const limits = limitsAt(weight, rules);
  const { state: gate, ...ruling } = judgeReading(rules, before, reading, weight);
  const judged = customReads.map(([metric, { reading: read, upTo }]) => {
    const known = restartCustom(before.custom[metric.name]?.state);
    const state = read ? addReading(metric, known, read, weight, limits) : known;
    return { metric, state, upTo, value: read && !('fault' in read) ? read : undefined };
  });
  const values = judged.flatMap(({ metric, value }) => (value ? [[metric.name, value] as const] : []));
  const findings = findingsOf(rules, gate, weight);
  const safeties = findings.flatMap(({ safety }) => safety ?? []);
  const isNew = !reading.pending || values.length > 0;
  const warming = isWarming(rules, gate.warmUp);
  const { verdict, reason, undecided } = combine(
    ruling,
    ...judged.map(({ metric, state }) => (warming ? undefined : ruleOn(metric, state, weight, limits))),
  );
  return {
    verdict,
    reason,
    undecided,
    stable: summarise(gate.totals.stable),
    candidate: summarise(gate.totals.candidate),
    findings: [
      ...findings,
      ...judged
        .filter(({ metric }) => isReadAt(metric, weight))
        .map(({ metric, state }) => customFinding(metric, state, weight, limits)),
    ],
    point: isNew
      ? {
          stable: reading.window && summarise(reading.window.stable),
          candidate: reading.window && summarise(reading.window.candidate),
          harm: rounded(harmIn(gate.ledger, metricsFor(rules.limits))),
          safety: safeties.length > 0 ? Math.min(...safeties) : 0,
          custom: values.length > 0 ? Object.fromEntries(values) : undefined,
        }
      : undefined,
    evidence: {
      gate,
      cursor: reading.cursor,
      custom: Object.fromEntries(judged.map(({ metric, state, upTo }) => [metric.name, { state, upTo }])),
      last: ruling,
    },
  };
}
