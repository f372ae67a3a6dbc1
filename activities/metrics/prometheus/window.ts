// Reads what both sides served in one window: first the totals, and then the endpoints and the instances.
import type { Sample, Sides } from '../../../src/analysis/gate/sample.js';
import { readUnanswered } from './attempts.js';
import { countsOf, outcomeLabels, type RequestCounts, sampleOf } from './counts.js';
import { readEndpoints } from './endpoints.js';
import { readInstances } from './instances.js';
import { type BySide, onBothSides, readIncreases, type SideName } from './parts.js';
import { FAILED_UNANSWERED } from './preset-types.js';
import type { QueryWindow } from './query-window.js';

/** How many requests each side had open at the end of a window. */
export type OpenRequestCounts = BySide<number>;

export interface WindowRead {
  sides: Sides;
  /** The errors from reading the endpoints and the instances. The totals can still fail a step without those. */
  partErrors: unknown[];
  open?: OpenRequestCounts;
}

async function readCounts(window: QueryWindow, side: string): Promise<RequestCounts> {
  const { preset } = window;
  const increases = await readIncreases(window, preset, (metric, by) => window.increaseQuery(metric + side, by));
  const lacksOutcome = increases.requests.some(({ labels }) => outcomeLabels(preset).every((label) => !labels[label]));
  if (lacksOutcome && increases.requests.every(({ labels }) => !labels[preset.statusLabel])) {
    throw new Error(`${preset.requests} has no label ${preset.statusLabel}, so errors cannot be told`);
  }
  return countsOf(preset, increases);
}

/** Reads the total that the series of one selector served, with no endpoints or instances. */
export const readWhole = async (window: QueryWindow, side: string): Promise<Sample> =>
  sampleOf(await readCounts(window, side), window.metricsTarget.errorStatuses);

export async function readWindow(window: QueryWindow, openBefore?: OpenRequestCounts): Promise<WindowRead> {
  const { preset, selectors, metricsTarget } = window;
  const wholes = await onBothSides((side) => readCounts(window, selectors[side]));
  const unanswered = await onBothSides((side) =>
    readUnanswered(window, selectors[side], wholes[side], openBefore?.[side]),
  );
  for (const side of ['stable', 'candidate'] as const) {
    const lost = unanswered[side]?.lost;
    if (lost) wholes[side].statuses[FAILED_UNANSWERED] = lost;
  }

  const faults: unknown[] = [];
  const keepError = (error: unknown): undefined => void faults.push(error);
  const [endpoints, instances] = await Promise.all([
    readEndpoints(window, wholes).catch(keepError),
    readInstances(window, wholes).catch(keepError),
  ]);
  const sampleOn = (side: SideName): Sample => ({
    ...sampleOf(wholes[side], metricsTarget.errorStatuses),
    ...(unanswered[side] && { stalled: unanswered[side].stalled }),
    ...(endpoints && { endpoints: endpoints[side] }),
    ...(instances && { instances: instances[side] }),
  });
  const sides = { stable: sampleOn('stable'), candidate: sampleOn('candidate') };
  const open = preset.attempts && { stable: unanswered.stable?.open ?? 0, candidate: unanswered.candidate?.open ?? 0 };
  return { sides, partErrors: faults, open };
}
