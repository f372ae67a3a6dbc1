// Reads a window's requests by the instance that served them.
import { MAX_INSTANCES, OTHER_ENDPOINTS } from '../../../src/common/endpoints.js';
import type { RequestCounts } from './counts.js';
import {
  type BySide,
  groupByName,
  isEmpty,
  isPrintable,
  onBothSides,
  type Parts,
  partsOf,
  readChosen,
} from './parts.js';
import type { QueryWindow } from './query-window.js';

/** Returns each side's busiest instances, or undefined if the series do not name the instances. */
export async function readInstances(
  window: QueryWindow,
  wholes: BySide<RequestCounts>,
): Promise<BySide<Parts> | undefined> {
  const { instances: breakdown } = window.preset;
  if (!breakdown) return undefined;
  const { label, requests } = breakdown;
  const names = await onBothSides(async (side) => {
    const served = window.increaseQuery(requests + window.selectors[side], [label]);
    // One place is kept for the remainder.
    const busiest = await window.runQuery(`topk(${MAX_INSTANCES - 1}, ${served} > 0)`);
    return busiest
      .map(({ labels }) => labels[label] ?? '')
      .filter((name) => isPrintable(name) && name !== OTHER_ENDPOINTS);
  });
  // A name that served both sides is that of a proxy or a collector.
  const isShared = names.stable.some((name) => names.candidate.includes(name));
  if (isShared || names.stable.length + names.candidate.length === 0) return undefined;

  return onBothSides(async (side) => {
    const chosen = names[side].map((name) => ({ [label]: name }));
    const replies = await readChosen(window, breakdown, side, chosen);
    const parts = partsOf(
      window,
      wholes[side],
      groupByName(replies, names[side].sort(), (labels) => labels[label]),
    );
    return Object.fromEntries(Object.entries(parts).filter(([, part]) => !isEmpty(part)));
  });
}
