// Joins what the adapters read with what the gate knows. No I/O.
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
import type { GateRules } from '../../src/gate/limits.js';
import { metricsFor } from '../../src/gate/metrics.js';
import { type Summary, summarise } from '../../src/gate/sample.js';
import type { Point } from '../../src/release/timeline.js';
import type { Reading } from './provider.js';

/** What one judgement leaves for the next. The workflow carries it without looking inside. */
export interface Evidence {
  gate: GateState;
  cursor?: unknown;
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

export function resume(evidence: Evidence | undefined, restart?: Restart): Evidence {
  const { gate = newGateState(), cursor, last } = evidence ?? {};
  return { gate: restart ? startStep(gate, restart) : gate, cursor, last: restart ? undefined : last };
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

/** Where the evidence stands, for the charts. */
export function standingOf(rules: GateRules, gate: GateState, findings: Finding[]): Pick<Point, 'harm' | 'safety'> {
  const safeties = findings.flatMap(({ safety }) => safety ?? []);
  return {
    harm: rounded(harmIn(gate.ledger, metricsFor(rules.limits))),
    safety: safeties.length > 0 ? Math.min(...safeties) : 0,
  };
}

export function assess(rules: GateRules, before: Evidence, weight: number, reading: Reading): WindowResult {
  const { state: gate, ...ruling } = judgeReading(rules, before, reading, weight);
  const findings = findingsOf(rules, gate, weight);
  return {
    ...ruling,
    stable: summarise(gate.totals.stable),
    candidate: summarise(gate.totals.candidate),
    findings,
    point: reading.pending
      ? undefined
      : {
          stable: reading.window && summarise(reading.window.stable),
          candidate: reading.window && summarise(reading.window.candidate),
          ...standingOf(rules, gate, findings),
        },
    evidence: { gate, cursor: reading.cursor, last: ruling },
  };
}
