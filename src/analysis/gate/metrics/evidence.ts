// Keeps the e-values of harm and of safety for each metric of the whole service, and bets on each window with them.

import { sum } from '../../../common/lists.js';
import type { Limits } from '../limits.js';
import { type Bursts, burstVariance, noBursts, trackBursts } from '../stats/bursts.js';
import { logLikelihoodRatios } from '../stats/likelihood.js';
import { bet, capWealth, emptyWealth, eValue, WARM_UP_STAKE, type Wealth } from '../stats/wealth.js';
import { type ComparedSides, isSlowness, type Metric } from './metric.js';

/** The evidence on one metric. Its keys are stored with the gate's state. */
export interface MetricEvidence {
  bursts: Bursts;
  /**
   * The wealth from trial bets on harm in the warm-up. It is no evidence: it only acts as a prior, which gives more of
   * the stake to the metrics that looked worst.
   */
  hunch?: Wealth;
  /** The wealth from betting that the candidate is beyond the harm limit. */
  harm: Wealth;
  /** The wealth from betting, in this step, that the candidate is within the tolerance. */
  safety: Wealth;
  /** Whether the e-value of safety has reached `passAt` in this step. */
  safe: boolean;
  /** Whether the evidence of harm is left out for the time being, since it may come from a cold start. */
  deferred?: boolean;
}

export type EvidenceByMetric = Record<string, MetricEvidence | undefined>;

export interface WindowContext {
  limits: Limits;
  seconds: number;
  warming: boolean;
  /** Evidence of slowness is `deferred` while it may be a cold start, and `dropped` once it is shown to be one. */
  slowness?: 'deferred' | 'dropped';
}

/**
 * The alternatives that are bet on: the candidate's rate of bad requests as a multiple of the rate that it is allowed.
 */
const WORSE_BY = [1.07, 1.3, 2.2, 5];
const BETTER_BY = [0.95, 0.85, 0.65, 0.35, 0.05];

/** Returns the evidence after one more window. A window in which either side was idle changes nothing. */
export function betOnWindow(
  before: EvidenceByMetric,
  metrics: Metric[],
  sides: ComparedSides,
  context: WindowContext,
): EvidenceByMetric {
  const { stable, candidate } = sides;
  if (stable.requests === 0 || candidate.requests + (candidate.hanging ?? 0) === 0) return before;
  const staked = context.warming ? before : stakeWarmUpPriors(before, metrics);
  return Object.fromEntries(
    metrics.map((metric) => {
      const evidence = betOnMetric(metric, evidenceFor(staked, metric), sides, context);
      return [metric.name, discountColdStart(metric, evidence, context)];
    }),
  );
}

const evidenceFor = (all: EvidenceByMetric, { name }: Metric): MetricEvidence =>
  all[name] ?? { bursts: noBursts(), harm: emptyWealth(), safety: emptyWealth(), safe: false };

/** Returns a copy in which each metric's evidence has the fields that `change` gives for it. */
export function mapEvidence(
  all: EvidenceByMetric,
  change: (evidence: MetricEvidence, name: string) => Partial<MetricEvidence>,
): EvidenceByMetric {
  return Object.fromEntries(
    Object.entries(all).map(([name, evidence]) => [name, evidence && { ...evidence, ...change(evidence, name) }]),
  );
}

/**
 * At the end of the warm-up, divides `WARM_UP_STAKE` among the bets on harm, in proportion to what the trial bets won.
 */
function stakeWarmUpPriors(all: EvidenceByMetric, metrics: Metric[]): EvidenceByMetric {
  const total = sum(metrics.map((metric) => eValue(evidenceFor(all, metric).hunch ?? emptyWealth())));
  if (total === 0) return all;
  const scale = (WARM_UP_STAKE * metrics.length) / total;
  return mapEvidence(all, ({ hunch: prior, harm }) => ({
    hunch: undefined,
    harm: prior ? { bets: 0, purses: prior.purses.map((component) => component * scale) } : harm,
  }));
}

/**
 * Caps a window's gain in the evidence of harm, so that one burst cannot fail a release, and nor can two short ones.
 */
const logGainCap = ({ limits, seconds }: WindowContext): number =>
  Math.log(1.5 * limits.failAt) * Math.min(1, seconds / 10) ** 0.3;

function betOnMetric(
  metric: Metric,
  before: MetricEvidence,
  sides: ComparedSides,
  context: WindowContext,
): MetricEvidence {
  const { limits, warming } = context;
  const atHarmLimit = metric.appliesTo?.(sides) === false ? undefined : metric.badCounts(sides, limits.harm);
  if (!atHarmLimit) return before;
  const bursts = trackBursts(before.bursts, atHarmLimit, metric.burstiness);
  const variance = burstVariance(bursts, metric.burstiness);
  const harmGains = logLikelihoodRatios(atHarmLimit, WORSE_BY, variance);
  if (warming) {
    // A prior has no use in a later warm-up, when the real bets have begun.
    const hasBegun = before.harm.bets > 0;
    const prior = hasBegun ? undefined : bet(before.hunch ?? emptyWealth(), harmGains, logGainCap(context));
    return { ...before, bursts, hunch: prior };
  }
  const atTolerance = metric.failsOnly ? undefined : metric.badCounts(sides, limits.tolerance);
  const safetyGains = atTolerance && logLikelihoodRatios(atTolerance, BETTER_BY, variance);
  const safety = safetyGains ? bet(before.safety, safetyGains) : before.safety;
  return {
    bursts,
    harm: bet(before.harm, harmGains, logGainCap(context)),
    safety,
    safe: before.safe || eValue(safety) >= limits.passAt,
  };
}

/**
 * While a cold start may hide slowness, safety is capped at this many times `passAt`, so one clearly slow window undoes
 * it.
 */
const MAX_SAFETY_WHILE_COLD = 30;

/**
 * Defers or drops the evidence of harm that a cold start may explain, and lets a metric that was shown safe lose that.
 */
function discountColdStart(
  metric: Metric,
  evidence: MetricEvidence,
  { slowness, limits }: WindowContext,
): MetricEvidence {
  if (!slowness || !isSlowness(metric.harmKind)) return { ...evidence, deferred: undefined };
  const safety = capWealth(evidence.safety, MAX_SAFETY_WHILE_COLD * limits.passAt);
  const revocable = { ...evidence, safety, safe: eValue(safety) >= limits.passAt };
  // Deferred evidence is kept short of a failure, so that a later window has to confirm it.
  if (slowness === 'deferred') return { ...revocable, harm: capWealth(evidence.harm, limits.failAt), deferred: true };
  return { ...revocable, harm: { purses: [], bets: evidence.harm.bets }, hunch: undefined, deferred: undefined };
}

/** Returns one metric's part of `serviceHarm`. */
export function metricHarm(all: EvidenceByMetric, metric: Metric, metrics: Metric[]): number {
  const { harm, deferred } = evidenceFor(all, metric);
  return deferred ? 0 : eValue(harm) / metrics.length;
}

/**
 * Returns the mean of the metrics' e-values of harm, so that many metrics raise a false alarm no more often than one.
 */
export const serviceHarm = (all: EvidenceByMetric, metrics: Metric[]): number =>
  sum(metrics.map((metric) => metricHarm(all, metric, metrics)));

/**
 * Returns the metric to blame. Of those near the most evidence, it takes the first, which is the easiest to understand.
 */
export function worstMetric(all: EvidenceByMetric, metrics: Metric[]): Metric {
  const most = Math.max(...metrics.map((metric) => metricHarm(all, metric, metrics)));
  return metrics.find((metric) => metricHarm(all, metric, metrics) >= most / 3) as Metric;
}
