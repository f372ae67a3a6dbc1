// What a dry run prints.
import { formatLatency, formatSetting, oneLine, plural } from '../common/format.js';
import { nextSizes } from '../release/sizing.js';
import { plannedSteps } from '../release/state.js';
import { type Rehearsal, stepName } from '../release/status.js';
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

function linesFor(
  plan: ReleasePlan,
  { stable, candidate, size, budgets = [], alreadyStable, warnings }: Rehearsal,
): string[] {
  const { version, image, settings, shadowOnly, wave } = plan;
  if (alreadyStable) return [`${version} is already stable, so nothing would be done.`];
  const [from, to] = [stable.upstream.join(', '), candidate.join(', ')];
  let sizes = { whole: size ?? 0, candidate: 0 };
  const grownFor = (share: number): string => {
    sizes = nextSizes(sizes, IDLE, IDLE, 0, share);
    return size ? `, on ${plural(sizes.candidate, 'instance')}` : '';
  };
  const holds = { shadow: settings.shadow?.hold ?? 0, canary: settings.canary.hold, bake: settings.bake };
  const steps = plannedSteps(settings, shadowOnly).map(
    (step, i) =>
      `  ${stepName(step, i)}, for at least ${formatSetting(holds[step.kind])}${grownFor(step.percent ?? step.weight)}`,
  );
  const approval =
    settings.approval === 'none'
      ? ''
      : ` It waits for approval ${settings.approval === 'steps' ? 'after each step' : 'before 100%'}.`;
  const final = `${wave?.held ? 'Once the last wave has passed, promote' : 'Promote'} ${to}, and drain ${from}${size ? ' and shrink it to 0' : ''}.${approval}`;
  return [
    ...(from
      ? [
          `Stable is ${stable.version ? `${stable.version} at ` : ''}${from}${size ? `, with ${plural(size, 'instance')}` : ''}.`,
        ]
      : []),
    ...(to ? [image ? `Deploy ${image} to ${to}, as ${version}.` : `The candidate is ${version} at ${to}.`] : []),
    ...(to && !image
      ? [`Wait up to ${formatSetting(settings.readiness.timeout)} until it is ready. A dry run does not call it.`]
      : []),
    ...steps,
    ...(shadowOnly ? [] : assignmentLines(settings.canary)),
    ...budgets.map(
      ({ name, percentile, ms }) => `Its p${percentile} must keep to ${formatLatency(ms)}, by the budget ${name}.`,
    ),
    ...(settings.probes ? [`These probes must stay up: ${settings.probes.join(', ')}.`] : []),
    ...(settings.alerts ? ['An alert that begins to fire rolls it back.'] : []),
    shadowOnly ? 'Stop there.' : final,
    ...warnings.map((warning) => `Warning: ${warning}`),
  ];
}

export function planLines(plan: ReleasePlan, rehearsals: Rehearsal[]): string[] {
  const parts = (plan.waves ?? [plan]).flatMap((one, i) => [
    ...(one.wave ? [`Wave ${one.wave.name}`] : []),
    ...linesFor(one, rehearsals[i] as Rehearsal),
    '',
  ]);
  return [
    ...parts.map((line) => line.replace(/\S.*/s, (text) => oneLine(text, 1000))),
    'The checks passed, and nothing was changed.',
  ];
}
