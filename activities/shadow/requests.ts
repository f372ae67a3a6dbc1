// Judges one window of copied requests.
import { withoutAccepted } from '../../src/analysis/causes/accepted.js';
import { assess } from '../../src/analysis/gate/assess.js';
import type { GateResult } from '../../src/analysis/gate/judge.js';
import { limitsAt } from '../../src/analysis/gate/limits.js';
import { combineResults, fail, pass } from '../../src/analysis/gate/verdict.js';
import { withGrpcAdvice } from '../../src/analysis/shadow/grpc.js';
import { judgeMismatches } from '../../src/analysis/shadow/mismatch.js';
import { outageSince } from '../../src/analysis/shadow/outage.js';
import { mergeProgress } from '../../src/analysis/shadow/replay.js';
import { summariseShadow } from '../../src/analysis/shadow/summary.js';
import { resumeEvidence } from '../metrics/evidence.js';
import { type ServedCounts, servedIn } from '../signals/context.js';
import { deferIfTooFew, whyTooSmall } from './few-copies.js';
import type { MirrorSource } from './gateway.js';
import type { ShadowEvidence, ShadowRequest, ShadowResult } from './window.js';

/** The weight that the gate is told. Each copy has an original, so it sees two sides of equal size. */
export const EVEN_WEIGHT = 50;
/** Where the copies are an unknown part of stable's requests, this weight keeps the gate from expecting any share. */
const UNKNOWN_WEIGHT = 1e-6;

/** Combines results as `combineResults` does, except that a pass gives the reasons of them all. */
export function combineWithAllReasons(...results: GateResult[]): GateResult {
  const { verdict, reason, undecided, onlyDifferences } = combineResults(results[0] as GateResult, ...results.slice(1));
  return {
    verdict,
    undecided,
    onlyDifferences,
    reason: verdict === 'pass' ? results.map((one) => one.reason).join('; ') : reason,
  };
}

const asDifferences = (result: GateResult): GateResult =>
  result.verdict === 'fail' ? { ...result, onlyDifferences: true } : result;

export const passedOver = <Result extends GateResult>(result: Result, reason: string | undefined): Result =>
  reason && result.verdict === 'wait' ? { ...result, ...pass(reason), passedOver: true } : result;

/** Judges the copied requests: their errors and latency by the gate, and their replies if the router compares them. */
export async function judgeRequests(
  mirror: MirrorSource,
  request: ShadowRequest,
  maxMismatch: number,
  routerGaps: string[],
): Promise<ShadowResult & { served?: ServedCounts }> {
  const { rules, restart, steps } = request;
  const before = resumeEvidence((request.evidence as ShadowEvidence | undefined)?.requests, restart?.kind);
  const [read, { views = [], gaps = [] } = {}] = await Promise.all([
    mirror.metrics.read(restart?.discard ? undefined : before.cursor, restart?.msAgo),
    mirror.comparisons?.(),
  ]);
  // A reading that notes a change of weight or a gap must keep its cursor, unless the counts start anew at each step.
  const canReadAgain = !mirror.readsOnce && (mirror.comparisons || (!restart && read.gaps.length === 0));
  const reading = canReadAgain ? deferIfTooFew(read, before.cursor) : read;
  const isUntried = before.gate.totals.candidate.requests === 0 && routerGaps.length === 0;
  const tooSmall =
    request.mayPassOver && isUntried ? whyTooSmall(read, request.percent, mirror.comparisons !== undefined) : undefined;
  const weight = mirror.comparisons ? EVEN_WEIGHT : UNKNOWN_WEIGHT;
  const { evidence, ...gate } = assess(rules, before, weight, {
    ...reading,
    gaps: [...routerGaps, ...reading.gaps, ...gaps],
  });
  // The gateway counts only those of stable's requests that it copied.
  const served = servedIn(reading, mirror.comparisons ? request.percent / 100 : 1);
  const outage = request.baseline && read.window && outageSince(request.baseline, read.window);
  if (views.length === 0) {
    return passedOver({ ...gate, ...(outage && fail(outage)), evidence: { requests: evidence }, served }, tooSmall);
  }

  const { step, summary } = summariseShadow(withoutAccepted(views, request.accepted));
  const { result, finding } = judgeMismatches({ step, summary }, maxMismatch, limitsAt(EVEN_WEIGHT, rules), steps);
  const judged = passedOver(combineWithAllReasons(asDifferences(result), gate), tooSmall);
  const hasCopied =
    summary.compared + before.gate.totals.candidate.requests + (read.window?.candidate.requests ?? 0) > 0;
  const lacksEvidence = judged.verdict === 'wait' || (judged.verdict === 'pass' && tooSmall);
  return {
    ...gate,
    ...judged,
    reason: lacksEvidence ? withGrpcAdvice(judged.reason, summary.grpc, hasCopied) : judged.reason,
    replay: mergeProgress(views.map(({ replay }) => replay)),
    point: gate.point && { ...gate.point, safety: Math.min(gate.point.safety, finding.safety ?? 0) },
    findings: [finding, ...gate.findings],
    evidence: { requests: evidence },
    served,
    summary,
    acceptedCount: request.accepted?.length ?? 0,
    mismatch: step.compared > 0 ? step.mismatched / step.compared : undefined,
  };
}
