// The text that Temporal's web UI shows for a release.
import { formatDuration, oneLine } from '../common/format.js';
import { COMMAND_NAMES, COMMANDS } from '../release/names.js';
import type { AuditEntry, ReleaseStatus } from '../release/status.js';
import type { ReleasePlan } from '../spec/plan.js';
import { clockTime, headline } from './headline.js';
import { escapeMarkdown, markdownTable } from './markdown.js';
import { STEP_COLUMNS, STEP_LEGEND, stepRows } from './steps.js';

const RECENT_DECISIONS = 5;
const LEFT_OUT: unknown[] = ['Step', 'Median'];

const APPROVALS = {
  none: 'No approval is needed.',
  promotion: 'It waits for approval before 100%.',
  steps: 'It waits for approval after each step.',
};

export const uiSummary = ({ service, version }: ReleasePlan): string =>
  `Release ${escapeMarkdown(oneLine(service, 60))} ${escapeMarkdown(oneLine(version, 40))}`;

export function uiPlan({ settings, candidate, by, reason }: ReleasePlan): string {
  const { canary, bake, approval } = settings;
  return [
    `Started by ${escapeMarkdown(reason ? `${by}: ${reason}` : by)}.`,
    `Moves traffic to ${escapeMarkdown(oneLine(candidate.join(', '), 200))} in steps of`,
    `${canary.steps.map((weight) => `${weight}%`).join(', ')}, each for at least ${formatDuration(canary.hold)}`,
    `and until the candidate is shown to be as good as stable. ${APPROVALS[approval]}`,
    bake > 0 ? `Then it bakes at 100% for ${formatDuration(bake)}.` : '',
    '\n\nTo steer it, choose **More Actions**, then **Send a Signal**. No data is needed.\n\n',
    COMMAND_NAMES.map((name) => `- \`${name}\`: ${COMMANDS[name]}.`).join('\n'),
  ]
    .join(' ')
    .replace(/ *\n */g, '\n');
}

function decision({ at, action, by, reason }: AuditEntry): string {
  const why = reason ? `: ${escapeMarkdown(oneLine(reason, 160))}` : '';
  return `- ${clockTime(at)} **${escapeMarkdown(action)}** (${escapeMarkdown(by)})${why}`;
}

/** The UI gives this half a page and its cells no padding, so there are fewer columns, and they pad themselves. */
function stepsTable(status: ReleaseStatus): string {
  const narrow = (row: string[]): string[] =>
    row
      .filter((_, i) => !LEFT_OUT.includes(STEP_COLUMNS[i]))
      .map((cell) => `${cell.replace(/ (?!\()/g, '\u00a0')}\u2003\u200b`);
  return markdownTable(narrow(STEP_COLUMNS), stepRows(status).map(narrow));
}

/** Names the release too, because a run that continued as new has no summary. */
export function uiDetails(status: ReleaseStatus): string {
  const next = {
    paused: ' Send the signal `resume` to carry on, or `rollback` to stop.',
    'awaiting-approval': ' Send the signal `approve` to carry on, or `rollback` to stop.',
  }[status.phase as string];
  return [
    `**${escapeMarkdown(status.version)}: ${headline(status).toLowerCase()}**: ${escapeMarkdown(status.reason)}.${next ?? ''}`,
    stepsTable(status),
    `${STEP_LEGEND} Latest decisions, in UTC:`,
    status.audit.slice(-RECENT_DECISIONS).toReversed().map(decision).join('\n'),
  ].join('\n\n');
}
