// Simulates windows of traffic for the gate, with log-normal latency that is drawn bucket by bucket.
import { seeded } from './helpers.mjs';

export const FINE = Array.from({ length: 96 }, (_, i) => 2 ** (i / 6));
export const COARSE = [5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000];

/** The standard normal distribution function, by formula 26.2.17 of Abramowitz and Stegun. */
function normalCdf(z) {
  const t = 1 / (1 + 0.2316419 * Math.abs(z));
  const series = t * (0.31938153 + t * (-0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429))));
  const tail = (Math.exp(-0.5 * z * z) / Math.sqrt(2 * Math.PI)) * series;
  return z > 0 ? 1 - tail : tail;
}

export function simulator(seed) {
  const uniform = seeded(seed);
  const normal = () => Math.sqrt(-2 * Math.log(uniform())) * Math.sin(2 * Math.PI * uniform());

  function binomial(n, p) {
    if (p <= 0 || n === 0) return 0;
    if (p > 0.5) return n - binomial(n, 1 - p);
    if (n * p > 50) return Math.min(n, Math.max(0, Math.round(n * p + normal() * Math.sqrt(n * p * (1 - p)))));
    // The gaps between successes are geometric, so this takes one draw for each success and not for each trial.
    let hits = -1;
    for (let at = 0; at <= n; at += Math.ceil(Math.log(uniform()) / Math.log1p(-p))) hits++;
    return hits;
  }

  /** `tail` is the share of requests that take ten times as long. */
  function sample(requests, { median = 40, sigma = 0.5, errors = 0, tail = 0 } = {}, le = FINE) {
    const within = (ms, scale) => normalCdf(Math.log(ms / (median * scale)) / sigma);
    let left = requests;
    let done = 0;
    const counts = le.map((bound) => {
      const share = (1 - tail) * within(bound, 1) + (tail && tail * within(bound, 10));
      const count = binomial(left, done < 1 ? (share - done) / (1 - done) : 1);
      left = left - count;
      done = share;
      return count;
    });
    return { requests, errors: binomial(requests, Math.min(1, errors)), latency: { le, counts: [...counts, left] } };
  }

  function window({ weight, rate = 200, seconds = 10, stable, candidate = stable, le, share = weight }) {
    const total = binomial(Math.ceil(1000 * rate * seconds), 0.001);
    const toCandidate = binomial(total, share / 100);
    return {
      seconds,
      weight,
      stable: sample(total - toCandidate, stable, le),
      candidate: sample(toCandidate, candidate, le),
    };
  }

  return { normal, sample, window };
}

/** Plays one release. `conditions({ seconds, weight, normal })` gives the options of each window. */
export function play(gate, steps, seed, conditions, limit = 3600) {
  const { window, normal } = simulator(seed);
  let step = 0;
  let exposed = 0;
  let reason = '';
  for (let seconds = 0; seconds < limit; ) {
    const weight = steps[step];
    const next = window({ weight, ...conditions({ seconds, weight, normal }) });
    const result = gate.observe(next);
    seconds = seconds + next.seconds;
    exposed = exposed + next.candidate.requests;
    reason = result.reason;
    if (result.verdict === 'fail') return { end: 'fail', seconds, exposed, reason, weight };
    if (result.verdict === 'pass' && ++step === steps.length) return { end: 'pass', seconds, exposed, reason };
  }
  return { end: 'wait', seconds: limit, exposed, reason, weight: steps[step] };
}

/** Returns services of all kinds: from 10 ms to 1 s, from no errors to 3%, and from 20 to 2,000 requests a second. */
export function seededServices(count, from = 1) {
  return Array.from({ length: count }, (_, i) => {
    const uniform = seeded(1_000_003 * (from + i));
    const between = (low, high) => low * (high / low) ** uniform();
    const errors = uniform() < 0.2 ? 0 : between(0.0002, 0.03);
    return {
      seed: from + i,
      rate: between(20, 2000),
      service: { median: between(10, 1000), sigma: between(0.3, 0.9), errors },
    };
  });
}
