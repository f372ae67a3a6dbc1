// What a release's dry run prints.
import { formatLatency, formatSetting, oneLine, plural } from '../common/format.js';
import { describeRate, formatEstimate, totalSeconds } from '../release/estimate-format.js';
import { nextSizes } from '../release/sizing.js';
import { previewOf } from '../release/splits.js';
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

function stepLines({ settings, shadowOnly }: ReleasePlan, { size, fixedSize, estimate }: DryRunResult): string[] {
  const { replay, shadow, canary, bake } = settings;
  const holds = { shadow: shadow?.hold ?? 0, preview: canary.hold, canary: canary.hold, bake };
  let sizes = { whole: size ?? 0, candidate: 0 };
  const lines = plannedSteps(settings, shadowOnly).map((step, i) => {
    sizes = nextSizes(sizes, IDLE, IDLE, 0, fixedSize || step.kind === 'preview' ? 100 : (step.percent ?? step.weight));
    const instances = size ? `, on ${plural(sizes.candidate, 'instance')}` : '';
    const hold = step.replay ? (replay?.hold ?? 0) : holds[step.kind];
    const seconds = estimate?.seconds[i];
    const time = seconds === 0 ? 'too small, so passed over' : formatEstimate(seconds ?? null);
    return `  ${stepName(step, i)}, for at least ${formatSetting(hold)}${instances}${estimate ? `: ${time}` : ''}`;
  });
  const total =
    estimate && `At ${describeRate(estimate)}, a good version takes ${formatEstimate(totalSeconds(estimate))}.`;
  return total ? [...lines, total] : lines;
}

function lifeLines({ settings, oneWay }: ReleasePlan): string[] {
  const { hooks = {}, keepWarm, schedule } = settings;
  const preview = settings.strategy === 'blue-green' ? previewOf(settings) : undefined;
  const marks = Object.keys({ ...preview?.headers, ...preview?.cookies });
  return [
    preview && `Before the switch, only requests marked by ${marks.join(' or ')} reach the candidate.`,
    Object.keys(hooks).length > 0 && `These hooks run: ${Object.keys(hooks).join(', ')}.`,
    schedule && `A weight rises only within the schedule, in ${schedule.timezone}.`,
    keepWarm && `After the promotion the old version stays for ${formatSetting(keepWarm)}, and the new one is watched.`,
    oneWay && 'It is one-way, so a revert will need --force.',
  ].filter((line) => typeof line === 'string');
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
    ...(shadowOnly || settings.strategy === 'blue-green' ? [] : assignmentLines(settings.canary)),
    ...lifeLines(plan),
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
