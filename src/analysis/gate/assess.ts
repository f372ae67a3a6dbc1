// The activities' way into the gate: `assess` judges a provider's reading, and adds the figures that people are shown.

import { type CoverageRow, coverageOf, toRows } from './endpoints/coverage.js';
import { type Finding, findingsOf, roundEvidence } from './explain/findings.js';
import type { TimelinePoint } from './explain/timeline.js';
import { judge, judgeIncomplete, type WindowJudgement } from './judge.js';
import type { GateRules } from './limits.js';
import type { CarriedEvidence, MetricsReading } from './reading.js';
import { type Summary, summarise } from './sample.js';
import { type GateState, harmEvidence } from './state.js';
import type { GateResult } from './verdict.js';

export interface WindowResult extends GateResult {
  /** Each side's totals in the step so far. */
  stable: Summary;
  candidate: Summary;
  findings: Finding[];
  /** This window on the report's charts. It is absent when there was nothing new to read. */
  point?: Omit<TimelinePoint, 'at' | 'seconds' | 'weight'>;
  /** The requests to each endpoint in the release so far, if the source counts by endpoint. */
  endpoints?: CoverageRow[];
  evidence: CarriedEvidence;
}

function judgeReading(
  rules: GateRules,
  { gate, last }: CarriedEvidence,
  reading: MetricsReading,
  weight: number,
): WindowJudgement {
  const window = reading.window && { ...reading.window, weight };
  const [gap] = reading.gaps;
  if (window && !gap) return judge(rules, gate, window);
  if (gap || !reading.pending || gate.failure) return judgeIncomplete(rules, gate, window, gap ?? 'nothing was read');
  // The source has nothing new. The last reason is repeated, but never a pass: only fresh data moves a release on.
  return {
    reason: 'waiting for the first samples of this step',
    undecided: true,
    ...last,
    verdict: 'wait',
    state: gate,
  };
}

/**
 * Returns the two levels that the charts plot: the e-value of harm, and how near the least proven metric is to a pass.
 */
export function evidenceLevels(
  rules: GateRules,
  gate: GateState,
  findings: Finding[],
): Pick<TimelinePoint, 'harm' | 'safety'> {
  const safeties = findings.flatMap(({ safety }) => safety ?? []);
  return {
    harm: roundEvidence(harmEvidence(rules, gate).total),
    safety: safeties.length > 0 ? Math.min(...safeties) : 0,
  };
}

/** Judges a reading at `weight`. The result's `evidence` is the `before` of the next call. */
export function assess(
  rules: GateRules,
  before: CarriedEvidence,
  weight: number,
  reading: MetricsReading,
): WindowResult {
  const { state: gate, ...result } = judgeReading(rules, before, reading, weight);
  const findings = findingsOf(rules, gate, weight);
  return {
    ...result,
    stable: summarise(gate.totals.stable),
    candidate: summarise(gate.totals.candidate),
    findings,
    point: reading.pending
      ? undefined
      : {
          stable: reading.window && summarise(reading.window.stable),
          candidate: reading.window && summarise(reading.window.candidate),
          ...evidenceLevels(rules, gate, findings),
        },
    endpoints: gate.endpoints && toRows(coverageOf(gate.endpoints)),
    evidence: { gate, cursor: reading.cursor, last: result },
  };
}
