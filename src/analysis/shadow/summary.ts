// Adds up the differences that a gateway's replicas have counted, and sorts them into mismatches and noise.

import { sum, sumByName } from '../../common/lists.js';
import type { DifferencesView, Example, GrpcView, ShadowView } from '../../spec/admin-api/mirrors.js';
import { type Change, changesIn } from '../causes/changes.js';
import type { FieldKind } from './fields.js';
import { mergeGrpcViews } from './grpc.js';
import { addFieldCounts, emptyFieldCounts, type FieldCounts, type FieldVerdict, fieldVerdict } from './noise.js';
import type { JudgedField } from './wrong-endpoints.js';

/** The lists are short, because the summary enters the workflow's history with every window. */
const MAX_LISTED = { mismatch: 20, error: 5, undecided: 10, noise: 20 } as const;
const MAX_WITH_EXAMPLES = 8;

export interface FieldSummary {
  /** A method and a route template. */
  route: string;
  path: string;
  kind: FieldKind;
  verdict: FieldVerdict;
  /** The field differed in `count` of the route's `compared` replies. */
  count: number;
  compared: number;
  /** Stable was asked again `repeats` times, and differed from itself in `varied` of them. */
  repeats: number;
  varied: number;
  examples: Example[];
}

/** The differences in all the steps of a shadow phase so far. */
export interface ShadowSummary {
  compared: number;
  /** Mismatches come first, and the commonest fields first within each verdict. */
  fields: FieldSummary[];
  /** How many fields were left out. */
  moreFields: number;
  /** The fields that are not noise, summed up over their endpoints. A worker of version 0.7.0 or earlier gives none. */
  changes?: Change[];
  unlistedChanges?: string[];
  /** Sampled requests that were not copied, and copies that were not compared, by reason. */
  skipped: Record<string, number>;
  uncompared: Record<string, number>;
  grpc?: GrpcView;
}

/** The replies of the present step. */
export interface StepCounts {
  compared: number;
  mismatched: number;
  /** How many replies differ in fields that are not yet known to be noise or wrong. */
  undecided: number;
  /** How many replies were not compared because only the candidate's was beyond a limit of size or complexity. */
  lopsided: number;
  /** Every field of all steps so far, by which each endpoint is judged. */
  fields: JudgedField[];
}

interface MergedField extends FieldCounts {
  group: { route: string; repeatable: boolean; compared: number };
  examples: Example[];
  verdict: FieldVerdict;
}

function getOrAdd<T>(map: Map<string, T>, key: string, create: () => T): T {
  const value = map.get(key) ?? create();
  map.set(key, value);
  return value;
}

/** Adds up each field over the replicas. `byId` maps each replica's own ids of fields to the merged ones. */
function mergeFields(replicas: DifferencesView[]): { fields: MergedField[]; byId: Map<number, MergedField>[] } {
  const groups = new Map<string, MergedField['group']>();
  const fields = new Map<string, MergedField>();
  const pooled = new Map<string, FieldCounts>();
  const byId = replicas.map((replica) => {
    const own = new Map<number, MergedField>();
    for (const { route, repeatable, compared, fields: seen } of replica.groups) {
      const group = getOrAdd(groups, route, () => ({ route, repeatable, compared: 0 }));
      group.compared += compared;
      for (const field of seen) {
        const fresh = (): FieldCounts => emptyFieldCounts(field.path, field.kind);
        const key = `${field.kind} ${field.path}`;
        const merged = getOrAdd(
          fields,
          `${route} ${key}`,
          (): MergedField => ({ ...fresh(), group, examples: [], verdict: 'undecided' }),
        );
        addFieldCounts(merged, field);
        merged.id = Math.min(merged.id ?? Infinity, field.id);
        if (field.examples.length > merged.examples.length) merged.examples = field.examples;
        if (repeatable) addFieldCounts(getOrAdd(pooled, key, fresh), field);
        own.set(field.id, merged);
      }
    }
    return own;
  });
  for (const field of fields.values()) {
    field.verdict = fieldVerdict(field, field.group.repeatable, pooled.get(`${field.kind} ${field.path}`));
  }
  return { fields: [...fields.values()], byId };
}

function fieldsToList(fields: MergedField[]): FieldSummary[] {
  const commonest = fields.toSorted((a, b) => b.count - a.count);
  return Object.entries(MAX_LISTED)
    .flatMap(([wanted, most]) => commonest.filter(({ verdict }) => verdict === wanted).slice(0, most))
    .map(({ group: { route, compared }, path, kind, verdict, count, repeats, varied, examples }, i) => {
      const hasExamples = (verdict === 'mismatch' || verdict === 'error') && i < MAX_WITH_EXAMPLES;
      return { route, path, kind, verdict, count, compared, repeats, varied, examples: hasExamples ? examples : [] };
    });
}

/** Returns the summary of the whole phase, and the counts that the present step is judged on. */
export function summariseShadow(views: ShadowView[]): { summary: ShadowSummary; step: StepCounts } {
  const replicas = views.map(({ ledger }) => ledger);
  const { fields, byId } = mergeFields(replicas);
  const step = {
    compared: sum(replicas.map(({ compared }) => compared)),
    mismatched: 0,
    undecided: sum(replicas.map(({ unsorted }) => unsorted)),
    lopsided: sum(views.map(({ lopsided }) => lopsided)),
    fields,
  };
  replicas.forEach(({ patterns }, i) => {
    for (const { fields: ids, count } of patterns) {
      const verdicts = ids.map((id) => byId[i]?.get(id)?.verdict ?? 'undecided');
      if (verdicts.includes('mismatch')) step.mismatched += count;
      else if (verdicts.includes('undecided')) step.undecided += count;
    }
  });
  const shown = fieldsToList(fields);
  return {
    step,
    summary: {
      compared: sum(replicas.flatMap(({ groups }) => groups.map(({ compared }) => compared))),
      fields: shown,
      moreFields: fields.length - shown.length,
      ...changesIn(fields),
      skipped: sumByName(views.map(({ skipped }) => skipped)),
      uncompared: sumByName(views.map(({ uncompared }) => uncompared)),
      grpc: mergeGrpcViews(views),
    },
  };
}
