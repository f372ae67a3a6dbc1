import { SlipwayError } from '../../common/errors.js';
import { oneLine } from '../../common/format.js';
import type { DrillSettings } from '../service/drills.js';
import { type Probes, pickProbes } from '../service/probes.js';
import { unknownName } from '../service/references.js';
import type { ServiceSpec } from '../service/spec.js';
import type { Notifier } from '../service/webhooks.js';
import { digestOf } from './fingerprint.js';
import { type Place, withNames } from './targets.js';

export interface DrillRequest {
  spec: ServiceSpec;
  /** One of the spec's `drills`. */
  name: string;
  /** Who asks, and why: both go into the audit trail. */
  by?: string;
  reason?: string;
}

/** The input of a drill workflow. */
export interface DrillPlan extends Pick<Place, 'traffic' | 'workload'> {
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

function faultOf(
  { traffic, workload, probes }: ServiceSpec,
  { fault: faults, probes: watched }: DrillSettings,
): string | undefined {
  if (!watched.some((name) => probes[name]?.critical))
    return 'none of its probes is critical, so nothing could fail it';
  if (faults.some(({ gateway }) => gateway) && !traffic?.gateway) return 'a fault at the gateway needs traffic.gateway';
  const unnamed = faults.find(({ kubernetes }) => kubernetes && !kubernetes.deployment)?.kubernetes;
  return unnamed && unnamed.namespace !== workload?.kubernetes?.namespace
    ? `it needs a deployment, or a workload in namespace ${unnamed.namespace}`
    : undefined;
}

export function planDrill({ spec, name, by = 'unknown', reason }: DrillRequest): DrillPlan {
  const unknown = unknownName(name, 'drill', spec.drills);
  if (unknown) throw new SlipwayError('bad-input', `${spec.service}: ${oneLine(unknown)}`);
  const settings = spec.drills[name] as DrillSettings;
  const fault = faultOf(spec, settings);
  if (fault) throw new SlipwayError('bad-input', `drill ${name}: ${fault}`);

  const usesSlots = settings.fault.some(({ kubernetes }) => kubernetes);
  const essence = {
    service: spec.service,
    name,
    settings,
    probes: pickProbes(spec.probes, [
      ...settings.probes,
      ...(settings.affected ?? []),
      ...(settings.stop.probes ?? []),
    ]),
    traffic: spec.traffic?.gateway && spec.traffic,
    workload: usesSlots && spec.workload?.kubernetes ? withNames(spec.service, spec).workload : undefined,
    notify: spec.notify,
  };
  return {
    format: 1,
    ...essence,
    fingerprint: digestOf(essence),
    by: oneLine(by, 100),
    reason: reason && oneLine(reason),
  };
}
