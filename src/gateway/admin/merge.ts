// Makes one answer of those of all the processes. The first is of the one that leads.
import { sum, totals } from '../../common/lists.js';
import type { LedgerView, ShadowView } from '../../spec/admin-api/mirrors.js';
import type { RouteCounts, SideCounts } from '../../spec/admin-api/routes.js';
import type { FaultView } from '../../spec/gateway/faults.js';

function mergeSides(sides: SideCounts[]): SideCounts {
  return {
    statuses: totals(sides.map(({ statuses }) => statuses)),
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

/** A reader adds up groups of one name, as it does for replicas. So the ledgers need only ids that do not clash. */
function joinLedgers(ledgers: LedgerView[]): LedgerView {
  const idIn = (nth: number, id: number): number => id * ledgers.length + nth;
  return {
    compared: sum(ledgers.map(({ compared }) => compared)),
    unsorted: sum(ledgers.map(({ unsorted }) => unsorted)),
    patterns: ledgers.flatMap(({ patterns }, nth) =>
      patterns.map(({ fields, count }) => ({ fields: fields.map((id) => idIn(nth, id)), count })),
    ),
    groups: ledgers.flatMap(({ groups }, nth) =>
      groups.map((group) => ({
        ...group,
        fields: group.fields.map((field) => ({ ...field, id: idIn(nth, field.id) })),
      })),
    ),
  };
}

export function mergeComparisons(own: ShadowView, others: ShadowView[]): ShadowView {
  const all = [own, ...others];
  return {
    series: own.series,
    ledger: joinLedgers(all.map(({ ledger }) => ledger)),
    lopsided: sum(all.map(({ lopsided }) => lopsided)),
    skipped: totals(all.map(({ skipped }) => skipped)),
    uncompared: totals(all.map(({ uncompared }) => uncompared)),
  };
}
