// The text that Temporal's web UI shows for a release.

import type { Cause } from '../analysis/causes/causes.js';
import { isOpen } from '../analysis/causes/changes.js';
import { formatSetting, oneLine, plural } from '../common/format.js';
import type { ReleaseReport, ReleaseStatus } from '../release/status.js';
import type { AuditEntry } from '../runs/audit.js';
import { COMMAND_NAMES, COMMANDS } from '../runs/names.js';
import type { ReleasePlan } from '../spec/plan/release.js';
import { AFTER_ROLLBACK } from './accept-advice.js';
import { clockTime, headline } from './headline.js';
import { escapeMarkdown, markdownTable } from './markdown.js';
import { provenanceFacts } from './provenance.js';
import { STEP_COLUMNS, STEP_LEGEND, stepRows } from './steps.js';

const RECENT_DECISIONS = 5;
const MAX_CAUSES = 20;
const HIDDEN_COLUMNS: unknown[] = ['Step', 'Median'];

const APPROVALS = {
  none: 'No approval is needed.',
  promotion: 'It waits for approval before 100%.',
  steps: 'It waits for approval after each step.',
};

/** Returns the one-line summary of a release. */
export const uiSummary = ({ service, version, wave, revert }: ReleasePlan): string =>
  `${revert ? 'Revert' : 'Release'} ${escapeMarkdown(oneLine(service, 60))} ${revert ? 'to ' : ''}${escapeMarkdown(oneLine(version, 40))}${wave ? `, wave ${escapeMarkdown(oneLine(wave.name, 30))}` : ''}`;

/** Returns the fixed text of a release: its plan, and how to steer it. */
export function uiPlan(plan: ReleasePlan): string {
  const { settings, candidate, image, waves, shadowOnly, revert, by, reason } = plan;
  const { replay, shadow, canary, bake, approval, strategy } = settings;
  const startedBy = `Started by ${escapeMarkdown(reason ? `${by}: ${reason}` : by)}.`;
  if (revert)
    return `${startedBy} Takes all traffic off ${escapeMarkdown(revert.from)}, once the old version is ready. To stop it, cancel it.`;
  const to = escapeMarkdown(oneLine(image ?? candidate.join(', '), 200)) || 'the candidate';
  const ramp = ({ steps, hold }: { steps: number[]; hold: number }): string =>
    `in steps of ${steps.map((step) => `${step}%`).join(', ')}, each for at least ${formatSetting(hold)}`;
  const moves = [
    strategy === 'blue-green'
      ? `Moves all traffic to ${to} in one switch, after a preview of at least ${formatSetting(canary.hold)}.`
      : `Moves traffic to ${to} ${ramp(canary)} and until the candidate is shown to be as good as stable.`,
    APPROVALS[approval],
    bake > 0 ? `Then it bakes at 100% for ${formatSetting(bake)}.` : '',
  ];
  const names = COMMAND_NAMES.filter(
    (name) => name !== 'mirror' && name !== 'override' && (name !== 'accept' || shadow || replay),
  );
  return [
    startedBy,
    ...provenanceFacts(plan).map(([name, value]) => `${name}: ${escapeMarkdown(oneLine(value, 300))}.`),
    ...(waves ? [`In each of the waves ${escapeMarkdown(waves.map(({ wave }) => wave?.name).join(', '))}:`] : []),
    ...(replay ? ['It begins by replaying saved requests to both versions.'] : []),
    ...(shadow ? [`${shadowOnly ? 'Only' : 'First it'} copies traffic to ${to} ${ramp(shadow)}.`] : []),
    ...(shadowOnly ? [] : moves),
    '\n\nTo steer it, choose **More Actions**, then **Send a Signal**. No data is needed.\n\n',
    names.map((name) => `- \`${name}\`: ${COMMANDS[name]}.`).join('\n'),
    shadow ? `\n- \`mirror\`: ${COMMANDS.mirror}. This one needs the number as its data.` : '',
  ]
    .join(' ')
    .replace(/ *\n */g, '\n');
}

function auditItem({ at, action, by, reason }: AuditEntry): string {
  const why = reason ? `: ${escapeMarkdown(oneLine(reason, 160))}` : '';
  return `- ${clockTime(at)} **${escapeMarkdown(action)}** (${escapeMarkdown(by)})${why}`;
}

/** Returns the latest audit entries as a Markdown list, newest first. */
export const latestDecisions = (audit: AuditEntry[]): string =>
  audit.slice(-RECENT_DECISIONS).toReversed().map(auditItem).join('\n');

/** The web UI gives this table half a page and no cell padding. So it has fewer columns, and each cell pads itself. */
function stepsTable(status: ReleaseStatus): string {
  const narrow = (row: string[]): string[] =>
    row
      .filter((_, i) => !HIDDEN_COLUMNS.includes(STEP_COLUMNS[i]))
      .map((cell) => `${cell.replace(/ (?!\()/g, '\u00a0')}\u2003\u200b`);
  return markdownTable(narrow(STEP_COLUMNS), stepRows(status).map(narrow));
}

function causeItem({ title, routeCount, changes }: Cause): string {
  const { stable, candidate } = changes.find(({ example }) => example)?.example ?? {};
  const example = stable === undefined ? '' : `: ${oneLine(stable, 100)} → ${oneLine(candidate ?? '', 100)}`;
  return `- **${escapeMarkdown(title)}**${escapeMarkdown(`, on ${plural(routeCount, 'endpoint')}${example}`)}`;
}

/** Lists the shadow's differences by cause, and says what can be done about them. */
function differenceBlocks({ differences, causes = [] }: ReleaseStatus & Pick<ReleaseReport, 'causes'>): string[] {
  const { acceptable, failedRelease, accepted = [] } = differences ?? {};
  const open = causes.filter(isOpen);
  const more = open.length > MAX_CAUSES ? [`- and ${open.length - MAX_CAUSES} more`] : [];
  const late = acceptable?.late.length
    ? [
        `Some were first seen after the pause. To accept those too, send \`accept\` with the data \`{"seen": "${acceptable.seen}"}\`.`,
      ]
    : [];
  return [
    ...(open.length > 0
      ? [
          'The replies differ, from stable → to the candidate. `slipway report` has each diff and its rule.',
          [...open.slice(0, MAX_CAUSES).map(causeItem), ...more].join('\n'),
        ]
      : []),
    ...late,
    ...(failedRelease ? [`${AFTER_ROLLBACK}.`] : []),
    ...accepted.map(
      ({ by, causes: own }) => `${escapeMarkdown(by)} accepted ${plural(own.length, 'cause')} of differences.`,
    ),
  ];
}

/** Returns the text for a release's progress. It names the version, as a run that continued as new has no summary. */
export function uiDetails(status: ReleaseStatus & Pick<ReleaseReport, 'causes'>): string {
  const next = {
    paused: status.differences?.acceptable
      ? ' Send the signal `accept` if the differences are meant, or `rollback` to stop.'
      : ' Send the signal `resume` to carry on, or `rollback` to stop.',
    frozen: ' Send the signal `override`, with a reason in quotes as its data, to carry on all the same.',
    'awaiting-approval': ' Send the signal `approve` to carry on, or `rollback` to stop.',
  }[status.phase as string];
  return [
    `**${escapeMarkdown(status.version)}: ${headline(status).toLowerCase()}**: ${escapeMarkdown(status.reason)}.${next ?? ''}`,
    ...differenceBlocks(status),
    ...(status.waves
      ? [`Waves: ${status.waves.map(({ name, state }) => `${escapeMarkdown(name)} ${state}`).join(', ')}.`]
      : []),
    ...(status.steps.length > 0 ? [stepsTable(status)] : []),
    `${status.steps.length > 0 ? `${STEP_LEGEND} ` : ''}Latest decisions, in UTC:`,
    latestDecisions(status.audit),
  ].join('\n\n');
}
