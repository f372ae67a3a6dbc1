// The facts and the tables of a release's report.

import { type EndpointCoverage, listEndpoints } from '../analysis/gate/endpoints/coverage.js';
import type { Finding } from '../analysis/gate/explain/findings.js';
import { formatCount, formatDuration, plural } from '../common/format.js';
import { sum } from '../common/lists.js';
import { type ReleaseReport, stepName } from '../release/status.js';
import { clockTime } from './headline.js';
import { formatUtc, knownFacts, type Table } from './model.js';
import { provenanceFacts } from './provenance.js';
import { shadowTables } from './shadow.js';
import { STEP_COLUMNS, STEP_LEGEND, stepRows } from './steps.js';

const STATES: Record<Finding['state'], string> = {
  failed: 'failed',
  suspect: 'possible harm',
  undecided: 'undecided',
  safe: 'within tolerance',
  watched: 'no harm seen',
};

/** Formats an e-value, which is the gate's measure of evidence. */
export function formatEvidence(value: number): string {
  if (value < 0.1) return 'none';
  if (value >= 1e6) return 'over a million';
  return value >= 10 ? formatCount(value) : value.toFixed(1);
}

export function secondsTaken({ startedAt, endedAt }: { startedAt?: string; endedAt?: string }): number {
  return startedAt && endedAt ? Math.max(0, Date.parse(endedAt) - Date.parse(startedAt)) / 1000 : 0;
}

export function releaseFacts(report: ReleaseReport): [string, string][] {
  const { previousVersion, startedAt, endedAt, audit, shadow, weights, evidence } = report;
  const steps = report.steps.filter(({ kind }) => kind !== 'shadow');
  const shadowed = steps.length < report.steps.length;
  const records = report.steps.flatMap((step) => step.records?.copied ?? []);
  const served = (count: 'requests' | 'errors'): string =>
    formatCount(sum(steps.map((step) => step.candidate?.[count] ?? 0)));
  return knownFacts([
    ['Previous version', previousVersion],
    ['Started', formatUtc(startedAt)],
    ['By', audit.find(({ action }) => action === 'started')?.by],
    ...provenanceFacts(report),
    ['Reverted from', report.revertedFrom],
    ['One-way', report.oneWay && 'a revert needs --force'],
    ['Freeze overridden by', report.override],
    ['Differences accepted by', [...new Set(report.differences?.accepted.map(({ by }) => by))].join(', ') || undefined],
    ['Skipped', report.skipped?.join(', ')],
    ['Took', endedAt && formatDuration(1000 * secondsTaken(report))],
    [
      'Requests replayed',
      evidence && `${formatCount(evidence.replayed)}, from ${plural(evidence.distinct, 'different request')}`,
    ],
    ['Shadow replies compared', shadow && formatCount(shadow.compared)],
    [
      'Shadow replies compared',
      report.uncompared ? 'none: the router cannot, so only errors and latency were judged' : undefined,
    ],
    ['Records copied', records.length > 0 ? formatCount(sum(records)) : undefined],
    ['Users who reached the candidate', shadowed && weights.length === 0 && !report.waves ? 'none' : undefined],
    [
      'Candidate requests judged',
      steps.some(({ candidate }) => candidate) ? `${served('requests')}, with ${served('errors')} errors` : undefined,
    ],
    ['Never served by the candidate', report.neverServed?.length ? listEndpoints(report.neverServed) : undefined],
  ]);
}

function findingRow({ metric, candidate, stable, limit, harm, safety, state, note }: Finding): string[] {
  const progress =
    state === 'undecided' && safety !== undefined
      ? `${Math.floor(100 * safety)}% of the evidence for a pass`
      : undefined;
  const remark = note ?? progress;
  return [
    metric,
    candidate,
    stable,
    limit,
    harm === undefined ? '' : formatEvidence(harm),
    STATES[state] + (remark ? ` (${remark})` : ''),
  ];
}

/**
 * Returns the findings of the step that the release ended on. If that was the bake, it adds those of the step before,
 * which was the last to compare both sides at once.
 */
function evidenceTables({ steps, findings, failAt }: ReleaseReport): Table[] {
  const judged = steps.flatMap((step, i) => (findings[i]?.length ? [{ step, i }] : []));
  return judged.slice(judged.at(-1)?.step.kind === 'bake' ? -2 : -1).map(({ step, i }) => ({
    title: `Evidence in ${step.kind === 'bake' ? 'the ' : ''}${stepName(step, i)}`,
    columns: [
      'Metric',
      'Candidate',
      step.kind === 'bake' ? 'Stable, earlier' : 'Stable',
      'Limit',
      'Evidence of harm',
      'Finding',
    ],
    rows: (findings[i] ?? []).map(findingRow),
    note: `A figure beyond its limit may be chance. The release fails when the evidence of harm reaches ${formatEvidence(failAt ?? 0)}.`,
  }));
}

const stepsTable = (report: ReleaseReport): Table => ({
  title: 'Steps',
  columns: STEP_COLUMNS,
  rows: stepRows(report),
  note: STEP_LEGEND,
});

/** Lists first the endpoints that the candidate never served, since the verdict says nothing about those. */
function endpointsTable({ endpoints = [], neverServed = [] }: ReleaseReport): Table {
  const isUnserved = ({ endpoint }: EndpointCoverage): boolean => neverServed.includes(endpoint);
  return {
    title: 'Requests judged on each endpoint',
    columns: ['Endpoint', 'Candidate', 'Its errors', 'Stable'],
    rows: [...endpoints.filter(isUnserved), ...endpoints.filter((one) => !isUnserved(one))].map((one) => [
      one.endpoint,
      isUnserved(one) ? 'never served' : formatCount(one.candidate),
      one.candidate > 0 ? formatCount(one.errors) : '',
      formatCount(one.stable),
    ]),
    note: 'A few requests can show that an endpoint is broken, but not that it is sound. Excluded endpoints are not listed.',
  };
}

const wavesTable = ({ waves = [] }: Pick<ReleaseReport, 'waves'>): Table => ({
  title: 'Waves',
  columns: ['Wave', 'State', 'Why'],
  rows: waves.map(({ name, state, reason }) => [name, state, reason]),
  note: 'The other figures are those of the wave that is in progress, or that decided the outcome.',
});

export function auditTable({ audit }: Pick<ReleaseReport, 'audit'>): Table {
  const dropped = (audit.at(-1)?.n ?? 0) - audit.length;
  const days = new Set(audit.map(({ at }) => at.slice(0, 10))).size;
  return {
    title: 'Audit trail',
    columns: ['UTC', 'Decision', 'By', 'Why'],
    rows: audit.map(({ at, action, by, reason }) => [
      days > 1 ? `${at.slice(5, 10)} ${clockTime(at)}` : clockTime(at),
      action,
      by,
      reason,
    ]),
    note: dropped > 0 ? `${formatCount(dropped)} older entries were dropped.` : undefined,
  };
}

export const releaseTables = (report: ReleaseReport): Table[] =>
  [
    wavesTable(report),
    ...(report.shadow ? shadowTables(report.shadow) : []),
    ...evidenceTables(report),
    endpointsTable(report),
    stepsTable(report),
    auditTable(report),
  ].filter(({ rows }) => rows.length > 0);
