// Checks that a window is well formed. Nothing is assumed, since JSON turns NaN into null, and `null < limit` is true.

import { oneLine } from '../../../common/format.js';
import { type Sample, SIDES, type Window } from '../sample.js';

const isCount = (value: unknown): boolean => typeof value === 'number' && value >= 0 && value < 2 ** 53;

const isMapping = (value: unknown): boolean => typeof value === 'object' && value !== null && !Array.isArray(value);

function countsProblem(sample: Sample | undefined): string | undefined {
  if (!sample) return 'is missing';
  const { requests, errors, latency, stalled = 0, statuses = {} } = sample;
  if (!isCount(requests)) return `has ${requests} requests`;
  if (!isCount(errors) || errors > requests) return `has ${errors} errors in ${requests} requests`;
  if (!isCount(stalled)) return `has ${stalled} stalled requests`;
  if (!isMapping(statuses) || !Object.values(statuses).every(isCount)) return 'has a status count that is not a count';
  if (!Array.isArray(latency?.le) || latency.counts?.length !== latency.le.length + 1) {
    return 'needs one latency count for each bound, and one more';
  }
  if (!latency.le.every((bound, i) => isCount(bound) && bound > (latency.le[i - 1] ?? -1))) {
    return 'has latency bounds that do not rise';
  }
  return latency.counts.every(isCount) ? undefined : 'has a latency count that is not a count';
}

function partsProblem(kind: string, parts: Record<string, Sample> = {}): string | undefined {
  if (!isMapping(parts)) return `needs its ${kind}s as a mapping from names to samples`;
  for (const [name, part] of Object.entries(parts)) {
    const problem = countsProblem(part);
    if (problem) return `${kind} ${oneLine(name, 100)} ${problem}`;
  }
  return undefined;
}

/** Returns why a window cannot be evidence, or undefined if it can. */
export function validateWindow(window: Window): string | undefined {
  if (!isCount(window.seconds)) return `the window lasts ${window.seconds} seconds`;
  if (!isCount(window.weight) || window.weight > 100) return `the window's weight is ${window.weight}`;
  for (const side of SIDES) {
    const sample = window[side];
    const problem =
      countsProblem(sample) ?? partsProblem('endpoint', sample.endpoints) ?? partsProblem('instance', sample.instances);
    if (problem) return `${side} ${problem}`;
  }
  return undefined;
}
