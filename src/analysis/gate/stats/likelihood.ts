// The likelihood ratios that the gate bets with. Every metric comes down to a count of bad requests on each side.

/**
 * How many of each side's requests in one window were bad. Stable's count is raised by what the candidate is allowed,
 * so the null hypothesis is always that the two rates are equal.
 */
export interface BadCounts {
  candidate: { bad: number; of: number };
  stable: { bad: number; of: number };
}

/**
 * Returns, for each of `ratios`, the log of how much likelier the window is if the candidate's rate is that many times
 * stable's than if the two are equal. Only the split of the bad requests counts, so what both sides suffer together
 * cancels. `variance` is what bursts add to the log of the ratio.
 */
export function logLikelihoodRatios(
  { candidate, stable }: BadCounts,
  ratios: readonly number[],
  variance: number,
  isSparse = false,
): number[] {
  const total = candidate.bad + stable.bad;
  // Where many requests are bad, the split varies less than a binomial's would, so the counts are scaled up. That would
  // overstate a handful of requests, so sparse counts are left alone.
  const scale = isSparse ? 1 : 1 / (1 - Math.min(0.5, total / (candidate.of + stable.of)));
  const logLikelihoodAt = (ratio: number): number =>
    logLikelihood(scale * candidate.bad, scale * total, Math.log((ratio * candidate.of) / stable.of), variance);
  const ifEqual = logLikelihoodAt(1);
  return ratios.map((ratio) => logLikelihoodAt(ratio) - ifEqual);
}

const softplus = (x: number): number => (x > 30 ? x : Math.log1p(Math.exp(x)));

/**
 * Returns the log likelihood that `bad` of `total` bad requests fall on the candidate, if the log odds of that are
 * normal around `centre`. This is Laplace's approximation, at a mode that Newton's method finds.
 */
function logLikelihood(bad: number, total: number, centre: number, variance: number): number {
  let logOdds = centre;
  let curvature = 0;
  for (let i = 0; i < 40; i++) {
    const share = 1 / (1 + Math.exp(-logOdds));
    curvature = total * share * (1 - share) * variance;
    const step = ((bad - total * share) * variance - (logOdds - centre)) / (1 + curvature);
    if (Math.abs(step) < 1e-4) break;
    logOdds += Math.max(-1, Math.min(1, step));
  }
  const burstPenalty = variance > 0 ? (logOdds - centre) ** 2 / (2 * variance) + Math.log1p(curvature) / 2 : 0;
  return bad * logOdds - total * softplus(logOdds) - burstPenalty;
}

const OUTAGE_RATES = { candidate: 0.9, stable: 0.03 };

/**
 * Returns the log of how much likelier the window is if nearly every request to the candidate is bad and nearly none to
 * stable, than if both have the mean of those rates. The bet is fair whatever rate the two sides share (Turner, Ly and
 * Grünwald, "Generic E-variables for exact sequential k-sample tests"), and it gains from stable's good requests too.
 */
export function outageLogLikelihoodRatio({ candidate, stable }: BadCounts): number {
  const shared = (OUTAGE_RATES.candidate * candidate.of + OUTAGE_RATES.stable * stable.of) / (candidate.of + stable.of);
  const logGain = ({ bad, of }: BadCounts['stable'], rate: number): number =>
    bad * Math.log(rate / shared) + (of - bad) * Math.log((1 - rate) / (1 - shared));
  return logGain(candidate, OUTAGE_RATES.candidate) + logGain(stable, OUTAGE_RATES.stable);
}
