// Latency is roughly log-normal, so three numbers on its logarithm can stand for a histogram between windows.
import type { Sample } from '../sample.js';

/** The mean and the variance of the log of `count` requests' times in milliseconds. */
export interface LogLatency {
  count: number;
  mean: number;
  variance: number;
}

export const noLatency = (): LogLatency => ({ count: 0, mean: 0, variance: 0 });

/** Returns the time that stands for a bucket's requests. The first and the last bucket are open at one end. */
function bucketMidpoint(le: number[], i: number): number {
  const lower = le[i - 1];
  const upper = le[i];
  if (upper === undefined) return 1.5 * (lower ?? 1);
  return lower ? Math.sqrt(lower * upper) : Math.max(upper / 2, 0.001);
}

export function logLatencyOf({ latency: { le, counts } }: Sample): LogLatency {
  let count = 0;
  let total = 0;
  let squares = 0;
  counts.forEach((inBucket, i) => {
    if (inBucket === 0) return;
    const log = Math.log(bucketMidpoint(le, i));
    count += inBucket;
    total += inBucket * log;
    squares += inBucket * log * log;
  });
  if (count === 0) return noLatency();
  const mean = total / count;
  return { count, mean, variance: Math.max(0, squares / count - mean * mean) };
}

/**
 * Pools two sets of requests. The earlier counts for at most `memory` requests, so that the result follows a change.
 */
export function poolLatency(earlier: LogLatency, later: LogLatency, memory: number): LogLatency {
  if (later.count === 0) return earlier;
  const count = Math.min(earlier.count, memory) + later.count;
  const share = later.count / count;
  const gap = later.mean - earlier.mean;
  return {
    count,
    mean: earlier.mean + share * gap,
    variance: (1 - share) * earlier.variance + share * later.variance + share * (1 - share) * gap * gap,
  };
}

/** Returns the geometric mean, which is near the median. */
export const typicalMs = ({ mean }: LogLatency): number => Math.exp(mean);
