import { expect, inject, test } from 'vitest';
import { releaseUnderLoad } from '../support/under-load.mjs';

test.for([
  ['promotion', 'promoted'],
  ['rollback', 'rolled-back'],
])(
  'a %s between two nginx servers under wrk drops nothing, 5 s requests included',
  async ([ending, outcome], context) => {
    const { status, fast, slow, stable, candidate } = await releaseUnderLoad(context, inject('temporal'), ending);
    expect(status, status.reason).toMatchObject({ outcome });
    expect(fast.dropped).toBe(0);
    expect(slow.dropped).toBe(0);
    expect(Math.min(stable.slow, candidate.slow)).toBeGreaterThan(0);
    // wrk does not count what was open on its 32 connections when it stopped.
    const unaccounted = stable.requests + candidate.requests - fast.requests - slow.requests;
    expect(unaccounted).toBeGreaterThanOrEqual(0);
    expect(unaccounted).toBeLessThanOrEqual(32);
  },
);
