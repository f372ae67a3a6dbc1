// What both sides served in one span: the whole, and then its parts.
import type { Sample, Sides } from '../../../src/analysis/gate/sample.js';
import { readUnanswered } from './attempts.js';
import { type Counts, countsOf, outcomeLabels, sampleOf } from './counts.js';
import { readEndpoints } from './endpoints.js';
import { readInstances } from './instances.js';
import { type BySide, onBothSides, readRises, type Side } from './parts.js';
import type { Span } from './span.js';
import { FAILED_UNANSWERED } from './terms.js';

export type Open = BySide<number>;

export interface WindowRead {
  sides: Sides;
  /** What was thrown while the parts were read. The whole can still fail a step without them. */
  faults: unknown[];
  open?: Open;
}

async function readCounts(span: Span, side: string): Promise<Counts> {
  const { preset } = span;
  const rises = await readRises(span, preset, (metric, by) => span.rise(metric + side, by));
  const untold = rises.requests.some(({ labels }) => outcomeLabels(preset).every((label) => !labels[label]));
  if (untold && rises.requests.every(({ labels }) => !labels[preset.statusLabel])) {
    throw new Error(`${preset.requests} has no label ${preset.statusLabel}, so errors cannot be told`);
  }
  return countsOf(preset, rises);
}

/** What the series of one selector served, with no parts. */
export const readWhole = async (span: Span, side: string): Promise<Sample> =>
  sampleOf(await readCounts(span, side), span.subject.errorStatuses);

export async function readWindow(span: Span, openBefore?: Open): Promise<WindowRead> {
  const { preset, selectors, subject } = span;
  const wholes = await onBothSides((side) => readCounts(span, selectors[side]));
  const unanswered = await onBothSides((side) =>
    readUnanswered(span, selectors[side], wholes[side], openBefore?.[side]),
  );
  for (const side of ['stable', 'candidate'] as const) {
    const lost = unanswered[side]?.lost;
    if (lost) wholes[side].statuses[FAILED_UNANSWERED] = lost;
  }

  const faults: unknown[] = [];
  const note = (error: unknown): undefined => void faults.push(error);
  const [endpoints, instances] = await Promise.all([
    readEndpoints(span, wholes).catch(note),
    readInstances(span, wholes).catch(note),
  ]);
  const sampleOn = (side: Side): Sample => ({
    ...sampleOf(wholes[side], subject.errorStatuses),
    ...(unanswered[side] && { stalled: unanswered[side].stalled }),
    ...(endpoints && { endpoints: endpoints[side] }),
    ...(instances && { instances: instances[side] }),
  });
  const sides = { stable: sampleOn('stable'), candidate: sampleOn('candidate') };
  const open = preset.attempts && { stable: unanswered.stable?.open ?? 0, candidate: unanswered.candidate?.open ?? 0 };
  return { sides, faults, open };
}
