// Reports as plain text for a terminal.

import { oneLine } from '../common/format.js';
import { freezeReason } from '../release/freeze.js';
import type { ReleaseReport, ReleaseStatus } from '../release/status.js';
import type { AuditEntry } from '../runs/audit.js';
import { diffSectionLines } from './diff-text.js';
import { differenceSections } from './differences.js';
import { clockTime, headline } from './headline.js';
import type { ReportModel, Table } from './model.js';
import { provenanceFacts } from './provenance.js';
import { shadowTables } from './shadow.js';
import { STEP_COLUMNS, STEP_LEGEND, stepRows } from './steps.js';

const BAR_WIDTH = 30;

/** Pads the cells so that the columns line up, and returns one line for each row. */
export function textTable(rows: string[][]): string[] {
  const cells = rows.map((row) => row.map((cell) => oneLine(cell)));
  const widths = (cells[0] ?? []).map((_, i) => Math.max(...cells.map((row) => row[i]?.length ?? 0)));
  return cells.map((row) =>
    row
      .map((cell, i) => cell.padEnd(widths[i] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

export function auditLine({ at, action, by, reason }: AuditEntry): string {
  const who = by === 'slipway' || by === 'gate' ? '' : ` by ${by}`;
  return oneLine(`${clockTime(at)}  ${action}${who}${reason ? `: ${reason}` : ''}`, 1000);
}

export function stepTable(status: ReleaseStatus): string[] {
  if (status.steps.length === 0) return [];
  const waves = status.waves ? [`Waves: ${status.waves.map(({ name, state }) => `${name} ${state}`).join(', ')}`] : [];
  const table = [...waves, ...textTable([STEP_COLUMNS, ...stepRows(status)])];
  return status.steps.some(({ candidate }) => candidate) ? [...table, STEP_LEGEND] : table;
}

/** Returns a release's progress bar and steps, for a terminal that redraws them. */
export function liveLines(status: ReleaseStatus): string[] {
  const filled = Math.ceil((BAR_WIDTH * (status.percent ?? status.weight)) / 100);
  return [
    '',
    `${'█'.repeat(filled)}${'░'.repeat(BAR_WIDTH - filled)}  ${headline(status)}`,
    ...stepTable(status),
    oneLine(status.reason),
  ];
}

/** Returns the lines on a release's differences, on where it comes from, and on what holds up its service. */
export function contextLines({
  commit,
  url,
  labels,
  freezes = [],
  queue = [],
  harm,
  differences,
}: ReleaseStatus): string[] {
  const lines = [
    ...(differences?.open ?? []).map((title) => `Differs: ${title}`),
    ...(differences?.accepted ?? []).flatMap(({ by, causes }) => causes.map((title) => `Accepted by ${by}: ${title}`)),
    ...provenanceFacts({ commit, url, labels }).map(([name, value]) => `${name}: ${value}`),
    ...(harm ? [`Harm since the promotion: ${harm}`] : []),
    ...freezes.map((freeze) => `Frozen: ${freezeReason(freeze)}`),
    ...queue.map(({ version, by, queuedAt }, i) => `Queued ${i + 1}: ${version}, by ${by} at ${clockTime(queuedAt)}`),
  ];
  return lines.length > 0 ? ['', ...lines.map((line) => oneLine(line, 2000))] : [];
}

const tableLines = ({ title, columns, rows, note }: Table): string[] =>
  rows.length > 0 ? ['', title, ...textTable([columns, ...rows]), ...(note ? [note] : [])] : [];

/** Returns what the shadow phase found, if there was one. */
export const differenceLines = (report: ReleaseReport): string[] => [
  ...differenceSections(report).flatMap(diffSectionLines),
  ...(report.shadow ? shadowTables(report.shadow) : []).flatMap(tableLines),
];

/** Renders a report for a terminal, without its charts. */
export function reportLines({
  subject,
  headline: outcome,
  reason,
  facts,
  differences = [],
  tables,
  outputs = [],
}: ReportModel): string[] {
  const first = oneLine(`${subject}: ${outcome.toLowerCase()}: ${reason}`, 2000);
  return [
    first,
    '',
    ...textTable(facts),
    ...differences.flatMap(diffSectionLines),
    ...tables.flatMap(tableLines),
    ...outputs.flatMap(({ title, text }) => ['', title, text.replace(/^/gm, '  | ')]),
  ];
}
