// Describes a drill in words, for the terminal, notices and Temporal's web UI.

import type { DrillFigures, DrillPhase, DrillStatus, FaultTargets } from '../availability/drill/status.js';
import { formatCount, formatLatency, formatSetting, oneLine } from '../common/format.js';
import type { DrillPlan } from '../spec/plan/drill.js';
import type { Tone } from './headline.js';
import { escapeMarkdown, markdownFacts } from './markdown.js';
import { knownFacts } from './model.js';
import { latestDecisions } from './web-ui.js';

const PHRASES: Record<DrillPhase, [string, Tone]> = {
  preflight: ['Preflight', 'plain'],
  'steady-state': ['Checking the steady state', 'plain'],
  injecting: ['Injecting the fault', 'waiting'],
  fault: ['Under the fault', 'waiting'],
  undoing: ['Undoing the fault', 'waiting'],
  recovering: ['Recovering', 'plain'],
  passed: ['Passed', 'good'],
  failed: ['Failed', 'bad'],
  inconclusive: ['Inconclusive', 'waiting'],
  'not-restored': ['Not restored', 'bad'],
  'not-started': ['Not started', 'bad'],
};

export const drillHeadline = (phase: DrillPhase): string => PHRASES[phase][0];
export const drillTone = (phase: DrillPhase): Tone => PHRASES[phase][1];

export const drillSentence = ({ service, drill, phase, reason }: DrillStatus): string =>
  oneLine(`${service} drill ${drill}: ${drillHeadline(phase).toLowerCase()}: ${reason}`, 2000);

/** Returns a drill's figures as facts. A figure that is still unknown is left out until the drill has `ended`. */
export function drillFigures(figures: DrillFigures | undefined, ended: boolean): [string, string][] {
  if (!figures) return [];
  const { timeToDetectMs: detect, detectedBy, timeToFailOverMs: failover, timeToRecoverMs: recover } = figures;
  const time = (ms: number | null, never: string): string | false => (ms === null ? ended && never : formatLatency(ms));
  return knownFacts([
    ['Time to detect', detect === null ? ended && 'not detected' : `${formatLatency(detect)}, by ${detectedBy}`],
    [
      'Time to fail over',
      failover === 0 && figures.requestsLost === 0
        ? ended && 'no request failed'
        : time(failover, 'no failover was seen'),
    ],
    ['Requests lost', formatCount(figures.requestsLost)],
    ['Time to recover', time(recover, 'no recovery was seen')],
    ['Failed rounds of probes', `${formatCount(figures.failedRounds)} of ${formatCount(figures.rounds)}`],
  ]);
}

function expectations({ settings: { expect, stop } }: DrillPlan): string {
  return [
    expect.failoverWithin !== undefined && `fail over within ${formatSetting(expect.failoverWithin)}`,
    expect.maxLost !== undefined && `lose at most ${formatCount(expect.maxLost)} requests`,
    stop.downFor && `never be down for more than ${formatSetting(stop.downFor)}`,
    stop.probes && `keep ${stop.probes.join(', ')} up`,
    `recover within ${formatSetting(expect.recoverWithin)} of the undo`,
  ]
    .filter(Boolean)
    .join(', ');
}

/** Returns the one-line summary that Temporal's web UI shows for a drill. */
export const drillSummary = ({ service, name }: DrillPlan): string =>
  `Drill ${escapeMarkdown(oneLine(service, 60))} ${escapeMarkdown(oneLine(name, 60))}`;

/** Returns the fixed text that the web UI shows for a drill: its plan, and how to abort it. */
export function drillPlanText(plan: DrillPlan): string {
  const { by, reason, settings } = plan;
  return [
    `Started by ${escapeMarkdown(reason ? `${by}: ${reason}` : by)}. The fault lasts ${formatSetting(settings.duration)}. The service must ${escapeMarkdown(expectations(plan))}.`,
    'To end it now, choose **More Actions**, then **Send a Signal**, and send `abort`. No data is needed.',
  ].join('\n\n');
}

/** Returns the text that the web UI shows for a drill's progress. */
export function drillDetails({ drill, phase, reason, outcome, faults, figures, audit }: DrillStatus): string {
  const facts = [
    ...faults.map(({ what, state }): [string, string] => [`Fault (${state})`, what]),
    ...drillFigures(figures, outcome !== undefined),
  ];
  return [
    `**${escapeMarkdown(drill)}: ${drillHeadline(phase).toLowerCase()}**: ${escapeMarkdown(reason)}.`,
    markdownFacts(facts),
    'Latest decisions, in UTC:',
    latestDecisions(audit),
  ].join('\n\n');
}

/** Returns what a drill's dry run prints. */
export function drillDryRunLines(plan: DrillPlan, selections: FaultTargets[]): string[] {
  const { probes, steady, duration } = plan.settings;
  const radius = ({ radius: part }: FaultTargets): string =>
    part ? `${Math.round((100 * part.hit) / part.total)}% of ${part.of}` : 'what that hits is not known';
  return [
    `Check that ${probes.join(', ')} stays up for ${formatSetting(steady)}. Then, for ${formatSetting(duration)}:`,
    ...selections.map((selection) => `  ${oneLine(`${selection.what} (${radius(selection)})`, 1000)}`),
    `The service must ${expectations(plan)}.`,
    '',
    'The checks passed, and nothing was changed.',
  ];
}
