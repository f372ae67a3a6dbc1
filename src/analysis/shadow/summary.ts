// Adds up the ledgers of a gateway's replicas, and sorts the differences into mismatches and noise.
import { sum, totals } from '../../common/lists.js';
import type { Example, LedgerView, ShadowView } from '../../spec/admin-api/mirrors.js';
import type { FieldKind } from './fields.js';
import { addCounts, type FieldCounts, type FieldVerdict, noCounts, verdictOn } from './noise.js';

/** The summary enters workflow history with every window. */
const MAX_LISTED = { mismatch: 20, error: 5, undecided: 10, noise: 20 } as const;
const MAX_WITH_EXAMPLES = 8;

export interface FieldSummary {
  /** A method and a route template. */
  route: string;
  path: string;
  kind: FieldKind;
  verdict: FieldVerdict;
  /** It differed in `count` of the route's `compared` replies. */
  count: number;
  compared: number;
  /** Stable was asked again `repeats` times, and differed from itself in `varied` of them. */
  repeats: number;
  varied: number;
  examples: Example[];
}

/** All the steps of a shadow phase so far. */
export interface ShadowSummary {
  compared: number;
  /** Mismatches first, and the commonest first. */
  fields: FieldSummary[];
  /** How many fields were left out. */
  moreFields: number;
  /** Sampled requests that were not copied, and copies that were not compared, by reason. */
  skipped: Record<string, number>;
  uncompared: Record<string, number>;
}

/** The replies of the present step. */
export interface StepCounts {
  compared: number;
  mismatched: number;
  /** They differ in fields that are not yet known to be noise. */
  undecided: number;
  /** They were beyond a limit on the candidate, and within it on stable. */
  lopsided: number;
}

interface Merged extends FieldCounts {
  group: { route: string; repeatable: boolean; compared: number };
  examples: Example[];
  verdict: FieldVerdict;
}

function getOrAdd<T>(map: Map<string, T>, key: string, create: () => T): T {
  const value = map.get(key) ?? create();
  map.set(key, value);
  return value;
}

/** Every field once, and for each ledger the way to it from that ledger's own ids. */
function mergeFields(ledgers: LedgerView[]): { fields: Merged[]; byId: Map<number, Merged>[] } {
  const [groups, fields, pooled] = [
    new Map<string, Merged['group']>(),
    new Map<string, Merged>(),
    new Map<string, FieldCounts>(),
  ];
  const byId = ledgers.map((ledger) => {
    const own = new Map<number, Merged>();
    for (const { route, repeatable, compared, fields: seen } of ledger.groups) {
      const group = getOrAdd(groups, route, () => ({ route, repeatable, compared: 0 }));
      group.compared += compared;
      for (const field of seen) {
        const fresh = (): FieldCounts => noCounts(field.path, field.kind);
        const key = `${field.kind} ${field.path}`;
        const merged = getOrAdd(
          fields,
          `${route} ${key}`,
          (): Merged => ({ ...fresh(), group, examples: [], verdict: 'undecided' }),
        );
        addCounts(merged, field);
        if (field.examples.length > merged.examples.length) merged.examples = field.examples;
        if (repeatable) addCounts(getOrAdd(pooled, key, fresh), field);
        own.set(field.id, merged);
      }
    }
    return own;
  });
  for (const field of fields.values()) {
    field.verdict = verdictOn(field, field.group.repeatable, pooled.get(`${field.kind} ${field.path}`));
  }
  return { fields: [...fields.values()], byId };
}

function listed(fields: Merged[]): FieldSummary[] {
  const commonest = fields.toSorted((a, b) => b.count - a.count);
  return Object.entries(MAX_LISTED)
    .flatMap(([wanted, most]) => commonest.filter(({ verdict }) => verdict === wanted).slice(0, most))
    .map(({ group: { route, compared }, path, kind, verdict, count, repeats, varied, examples }, i) => {
      const telling = (verdict === 'mismatch' || verdict === 'error') && i < MAX_WITH_EXAMPLES;
      return { route, path, kind, verdict, count, compared, repeats, varied, examples: telling ? examples : [] };
    });
}

export function summarise(views: ShadowView[]): { summary: ShadowSummary; step: StepCounts } {
  const ledgers = views.map(({ ledger }) => ledger);
  const { fields, byId } = mergeFields(ledgers);
  const step = {
    compared: sum(ledgers.map(({ compared }) => compared)),
    mismatched: 0,
    undecided: sum(ledgers.map(({ unsorted }) => unsorted)),
    lopsided: sum(views.map(({ lopsided }) => lopsided)),
  };
  ledgers.forEach(({ patterns }, i) => {
    for (const { fields: ids, count } of patterns) {
      const verdicts = ids.map((id) => byId[i]?.get(id)?.verdict ?? 'undecided');
      if (verdicts.includes('mismatch')) step.mismatched += count;
      else if (verdicts.includes('undecided')) step.undecided += count;
    }
  });
  const shown = listed(fields);
  return {
    step,
    summary: {
      compared: sum(ledgers.flatMap(({ groups }) => groups.map(({ compared }) => compared))),
      fields: shown,
      moreFields: fields.length - shown.length,
      skipped: totals(views.map(({ skipped }) => skipped)),
      uncompared: totals(views.map(({ uncompared }) => uncompared)),
    },
  };
}
