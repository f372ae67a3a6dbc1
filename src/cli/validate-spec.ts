import { monitorWarnings } from '../availability/monitor/status.js';
import { messageOf } from '../common/errors.js';
import type { SourceDocument } from '../spec/parse/document.js';
import { planAutoscale } from '../spec/plan/autoscale.js';
import { planDrill } from '../spec/plan/drill.js';
import { checkRoutersDiffer, placeOf } from '../spec/plan/targets.js';
import { toSpec } from '../spec/service/load.js';
import type { ServiceSpec } from '../spec/service/spec.js';
import type { Findings } from './commands/validate.js';

/** A spec may serve other commands, so sections that do not fit together are an error only for a release. */
function obstaclesTo({ service, waves, ...spec }: ServiceSpec): string[] {
  if (!waves) return obstacleTo(() => placeOf(service, spec));
  const placed = (wave: (typeof waves.order)[number]) => ({
    name: wave.name,
    ...placeOf(service, { ...spec, ...wave }, wave.context),
  });
  const own = waves.order.flatMap((wave) => obstacleTo(() => placed(wave)).map((why) => `wave ${wave.name}: ${why}`));
  return own.length > 0 ? own : obstacleTo(() => checkRoutersDiffer(waves.order.map(placed)));
}

function obstacleTo(plan: () => unknown): string[] {
  try {
    plan();
    return [];
  } catch (error) {
    return [messageOf(error)];
  }
}

function sectionLines(spec: ServiceSpec): string[] {
  const named = (['probes', 'drills', 'budgets'] as const).flatMap((key) => {
    const names = Object.keys(spec[key]);
    return names.length > 0 ? `Its ${key}: ${names.join(', ')}.` : [];
  });
  const obstacles = Object.keys(spec.drills).flatMap((name) => obstacleTo(() => planDrill({ spec, name })));
  const warnings = named.length > 0 ? monitorWarnings(spec.availability) : [];
  const scaler = spec.autoscale.metrics.length > 0 ? obstacleTo(() => planAutoscale(spec)) : [];
  return [
    ...named,
    ...scaler.map((why) => `It cannot be scaled yet: ${why}`),
    ...obstacles.map((why) => `It cannot run its ${why}`),
    ...warnings.map((why) => `Warning: ${why}`),
  ];
}

export function examine(document: SourceDocument, file: string): Findings {
  const spec = toSpec(document);
  const { service, traffic, waves, release } = spec;
  const plan = [
    release.shadow && `Its shadow copies ${release.shadow.steps.join('%, ')}%.`,
    traffic || waves
      ? `Its steps are ${release.canary.steps.join('%, ')}%.`
      : !release.shadow?.kafka && 'To release it, add a traffic section.',
    waves && `Its waves are ${waves.order.map(({ name }) => name).join(', ')}.`,
  ]
    .filter(Boolean)
    .join(' ');
  return [
    { valid: true, kind: 'spec', service, traffic, release },
    [
      `${file} is a valid spec for ${service}. ${plan}`,
      ...sectionLines(spec),
      ...obstaclesTo(spec).map((why) => `It cannot be released yet: ${why}`),
    ],
  ];
}
