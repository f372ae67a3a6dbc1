import { SlipwayError } from '../../common/errors.js';
import { oneLine } from '../../common/format.js';
import type { Declaration, FaultRules, SpecRegistry } from '../adapters/declarations.js';
import { settingsIn } from '../adapters/list.js';
import type { DrillSettings } from '../service/drills.js';
import { type Probes, pickProbes } from '../service/probes.js';
import { unknownName } from '../service/references.js';
import type { ServiceSpec } from '../service/spec.js';
import type { Notifier } from '../service/webhooks.js';
import { digestOf } from './fingerprint.js';
import { type DeploymentTarget, trafficWithDefaults, withDefaults } from './targets.js';

export interface DrillRequest {
  spec: ServiceSpec;
  /** One of the spec's `drills`. */
  name: string;
  /** Who asks, and why: both go into the audit trail. */
  by?: string;
  reason?: string;
}

/** The input of a drill workflow. */
export interface DrillPlan extends Pick<DeploymentTarget, 'traffic' | 'workload'> {
  format: 1;
  service: string;
  name: string;
  settings: DrillSettings;
  /** Every probe that the settings name. */
  probes: Probes;
  notify: Notifier[];
  fingerprint: string;
  by: string;
  reason?: string;
}

/** Returns why a drill does not fit the rest of its spec, or undefined if it does. */
function problemWith(drill: DrillSettings, spec: ServiceSpec, registry: SpecRegistry): string | undefined {
  if (!drill.probes.some((name) => spec.probes[name]?.critical))
    return 'none of its probes is critical, so nothing could fail it';
  for (const adapter of registry.faults.adapters) {
    const faults = drill.fault.map((fault) => settingsIn(fault, adapter.key)).filter((one) => one !== undefined);
    const problem = faults.length > 0 ? adapter.validate?.(faults, spec) : undefined;
    if (problem) return problem;
  }
  return undefined;
}

/** Returns the spec's router and workload, each only if a fault can act through it. */
function sectionsFor(
  drill: DrillSettings,
  spec: ServiceSpec,
  registry: SpecRegistry,
): Pick<DeploymentTarget, 'traffic' | 'workload'> {
  const { service, traffic } = spec;
  const actsThrough = (section: 'traffic' | 'workload', { key, uses }: Declaration & FaultRules): boolean =>
    uses === section && settingsIn(spec[section], key) !== undefined;
  const injectsFaults = registry.faults.adapters.some((adapter) => actsThrough('traffic', adapter));
  const usesWorkload = drill.fault.some((fault) => actsThrough('workload', registry.faults.one(fault).adapter));
  return {
    traffic: traffic && injectsFaults ? trafficWithDefaults(traffic, { service }, registry) : undefined,
    workload: usesWorkload ? withDefaults(spec, { service }, registry).workload : undefined,
  };
}

export function planDrill({ spec, name, by = 'unknown', reason }: DrillRequest, registry: SpecRegistry): DrillPlan {
  const unknown = unknownName(name, 'drill', spec.drills);
  if (unknown) throw new SlipwayError('bad-input', `${spec.service}: ${oneLine(unknown)}`);
  const settings = spec.drills[name] as DrillSettings;
  const problem = problemWith(settings, spec, registry);
  if (problem) throw new SlipwayError('bad-input', `drill ${name}: ${problem}`);

  const fingerprinted = {
    service: spec.service,
    name,
    settings,
    probes: pickProbes(spec.probes, [
      ...settings.probes,
      ...(settings.affected ?? []),
      ...(settings.stop.probes ?? []),
    ]),
    ...sectionsFor(settings, spec, registry),
    notify: spec.notify,
  };
  return {
    format: 1,
    ...fingerprinted,
    fingerprint: digestOf(fingerprinted),
    by: oneLine(by, 100),
    reason: reason && oneLine(reason),
  };
}
