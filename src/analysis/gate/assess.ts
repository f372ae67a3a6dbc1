// Joins what the adapters read with what the gate knows. No I/O.

import { type CoverageRow, coverageOf, toRows } from './endpoints/coverage.js';
import { type Finding, findingsOf, rounded } from './findings.js';
import { type Judgement, judge, judgeIncomplete, type Ruling } from './judge.js';
import type { GateRules } from './limits.js';
import type { Evidence, Reading } from './reading.js';
import { type Summary, summarise } from './sample.js';
import { type GateState, harmSoFar } from './state.js';
import type { Point } from './timeline.js';

export interface WindowResult extends Ruling {
  /** The step so far. */
  stable: Summary;
  candidate: Summary;
  findings: Finding[];
  /** Absent when there was nothing new to read. */
  point?: Omit<Point, 'at' | 'seconds' | 'weight'>;
  /** The release so far, where the source counts by endpoint. */
  endpoints?: CoverageRow[];
  evidence: Evidence;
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
    harm: rounded(harmSoFar(rules, gate).total),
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
    endpoints: gate.endpoints && toRows(coverageOf(gate.endpoints)),
    evidence: { gate, cursor: reading.cursor, last: ruling },
  };
}
