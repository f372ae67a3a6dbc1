// Merges the answers of all processes into one. `own` is the primary's answer, and `others` are the workers'.

import { mergeGrpcViews } from '../../analysis/shadow/grpc.js';
import { mergeProgress } from '../../analysis/shadow/replay.js';
import { sum, sumByName } from '../../common/lists.js';
import type { DifferencesView, ShadowView } from '../../spec/admin-api/mirrors.js';
import type { RouteCounts, SideCounts } from '../../spec/admin-api/routes.js';
import type { FaultView } from '../../spec/gateway/faults.js';

function mergeSides(sides: SideCounts[]): SideCounts {
  return {
    statuses: sumByName(sides.map(({ statuses }) => statuses)),
    counts: sides[0]?.counts.map((_, i) => sum(sides.map(({ counts }) => counts[i] ?? 0))) ?? [],
    stalled: sum(sides.map(({ stalled }) => stalled)),
  };
}

export function mergeCounts(own: RouteCounts, others: RouteCounts[]): RouteCounts {
  const all = [own, ...others];
  return {
    ...own,
    stable: mergeSides(all.map(({ stable }) => stable)),
    candidate: mergeSides(all.map(({ candidate }) => candidate)),
  };
}

export function mergeFaults(own: FaultView, others: FaultView[]): FaultView {
  const all = [own, ...others];
  const times = all.flatMap(({ lastLostMs }) => lastLostMs ?? []);
  return {
    hits: sum(all.map(({ hits }) => hits)),
    lost: sum(all.map(({ lost }) => lost)),
    lastLostMs: times.length > 0 ? Math.max(...times) : null,
    detectedMs: own.detectedMs,
  };
}

/** How the kind `shape` is sent, so that an older worker can read it. */
const SHAPE_AS_SENT = { kind: 'type', isShape: true } as const;

/**
 * Joins the processes' records of differences. A reader adds up groups of the same name, as it does for replicas, so
 * this only has to keep the fields' ids from clashing.
 */
function mergeDifferences(views: DifferencesView[]): DifferencesView {
  const uniqueId = (processIndex: number, id: number): number => id * views.length + processIndex;
  return {
    compared: sum(views.map(({ compared }) => compared)),
    unsorted: sum(views.map(({ unsorted }) => unsorted)),
    patterns: views.flatMap(({ patterns }, processIndex) =>
      patterns.map(({ fields, count }) => ({ fields: fields.map((id) => uniqueId(processIndex, id)), count })),
    ),
    groups: views.flatMap(({ groups }, processIndex) =>
      groups.map((group) => ({
        ...group,
        fields: group.fields.map((field) => ({
          ...field,
          ...(field.kind === 'shape' && SHAPE_AS_SENT),
          id: uniqueId(processIndex, field.id),
        })),
      })),
    ),
  };
}

export function mergeComparisons(own: ShadowView, others: ShadowView[]): ShadowView {
  const all = [own, ...others];
  return {
    series: own.series,
    ledger: mergeDifferences(all.map(({ ledger }) => ledger)),
    lopsided: sum(all.map(({ lopsided }) => lopsided)),
    skipped: sumByName(all.map(({ skipped }) => skipped)),
    uncompared: sumByName(all.map(({ uncompared }) => uncompared)),
    grpc: mergeGrpcViews(all),
    replay: mergeProgress(all.map(({ replay }) => replay)),
  };
}
