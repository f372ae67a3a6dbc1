// What a release's dry run prints.
import { formatLatency, formatSetting, oneLine, plural } from '../common/format.js';
import { nextSizes } from '../release/sizing.js';
import { plannedSteps } from '../release/state.js';
import { type DryRunResult, stepName } from '../release/status.js';
import type { ReleasePlan } from '../spec/plan/release.js';

const IDLE = { desired: 0, floor: 0 };

function assignmentLines({ sticky, target }: ReleasePlan['settings']['canary']): string[] {
  const marks = Object.keys({ ...target?.headers, ...target?.cookies });
  const key = typeof sticky === 'string' ? 'a cookie' : `the header ${sticky.header}`;
  return [
    ...(target ? [`Users who are targeted by ${marks.join(' or ')} get the candidate at every step.`] : []),
    ...(sticky === 'none' ? [] : [`Users are kept on one side by ${key}.`]),
  ];
}

const APPROVALS = {
  none: '',
  steps: ' It waits for approval after each step.',
  promotion: ' It waits for approval before 100%.',
};

/** Describes the two versions, and how the candidate comes to be ready. */
function versionLines({ version, image, settings }: ReleasePlan, { stable, candidate, size }: DryRunResult): string[] {
  const from = stable.upstream.join(', ');
  const to = candidate.join(', ');
  const lines: string[] = [];
  if (from) {
    const name = stable.version ? `${stable.version} at ` : '';
    const instances = size ? `, with ${plural(size, 'instance')}` : '';
    lines.push(`Stable is ${name}${from}${instances}.`);
  }
  if (to && image) lines.push(`Deploy ${image} to ${to}, as ${version}.`);
  if (to && !image) {
    lines.push(
      `The candidate is ${version} at ${to}.`,
      `Wait up to ${formatSetting(settings.readiness.timeout)} until it is ready. A dry run does not call it.`,
    );
  }
  return lines;
}

function stepLines({ settings, shadowOnly }: ReleasePlan, { size }: DryRunResult): string[] {
  const holds = { shadow: settings.shadow?.hold ?? 0, canary: settings.canary.hold, bake: settings.bake };
  let sizes = { whole: size ?? 0, candidate: 0 };
  return plannedSteps(settings, shadowOnly).map((step, i) => {
    sizes = nextSizes(sizes, IDLE, IDLE, 0, step.percent ?? step.weight);
    const instances = size ? `, on ${plural(sizes.candidate, 'instance')}` : '';
    return `  ${stepName(step, i)}, for at least ${formatSetting(holds[step.kind])}${instances}`;
  });
}

function promotionLine({ settings, wave }: ReleasePlan, { stable, candidate, size }: DryRunResult): string {
  const promote = wave?.held ? 'Once the last wave has passed, promote' : 'Promote';
  const retire = `drain ${stable.upstream.join(', ')}${size ? ' and shrink it to 0' : ''}`;
  return `${promote} ${candidate.join(', ')}, and ${retire}.${APPROVALS[settings.approval]}`;
}

function linesFor(plan: ReleasePlan, dryRun: DryRunResult): string[] {
  const { version, settings, shadowOnly } = plan;
  const { budgets = [], alreadyStable, warnings } = dryRun;
  if (alreadyStable) return [`${version} is already stable, so nothing would be done.`];
  return [
    ...versionLines(plan, dryRun),
    ...stepLines(plan, dryRun),
    ...(shadowOnly ? [] : assignmentLines(settings.canary)),
    ...budgets.map(
      ({ name, percentile, ms }) => `Its p${percentile} must keep to ${formatLatency(ms)}, by the budget ${name}.`,
    ),
    ...(settings.probes ? [`These probes must stay up: ${settings.probes.join(', ')}.`] : []),
    ...(settings.alerts ? ['An alert that begins to fire rolls it back.'] : []),
    shadowOnly ? 'Stop there.' : promotionLine(plan, dryRun),
    ...warnings.map((warning) => `Warning: ${warning}`),
  ];
}

/** Describes what a release would do, given the result of a dry run for each of its waves. */
export function dryRunLines(plan: ReleasePlan, results: DryRunResult[]): string[] {
  const parts = (plan.waves ?? [plan]).flatMap((one, i) => [
    ...(one.wave ? [`Wave ${one.wave.name}`] : []),
    ...linesFor(one, results[i] as DryRunResult),
    '',
  ]);
  return [
    // Untrusted text is kept to one line, and each line keeps its indent.
    ...parts.map((line) => line.replace(/\S.*/s, (text) => oneLine(text, 1000))),
    'The checks passed, and nothing was changed.',
  ];
}
