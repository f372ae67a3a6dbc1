import { SlipwayError } from '../../common/errors.js';
import type { Availability } from '../service/availability.js';
import { type Probes, pickProbes } from '../service/probes.js';
import type { ServiceSpec } from '../service/spec.js';
import type { Notifier } from '../service/webhooks.js';
import { digestOf } from './fingerprint.js';

/** The input of a monitor workflow. */
export interface MonitorPlan {
  format: 1;
  service: string;
  settings: Availability;
  probes: Probes;
  notify: Notifier[];
  fingerprint: string;
}

/** Returns the probes that say whether a service is up. Throws if none of them is critical. */
export function probesOf({ service, probes, availability }: ServiceSpec, names = availability.probes): Probes {
  const picked = pickProbes(probes, names);
  if (Object.values(picked).some(({ critical }) => critical)) return picked;
  const lack = Object.keys(picked).length > 0 ? 'no critical probe among those chosen' : 'no probes';
  throw new SlipwayError('bad-input', `the spec of ${service} has ${lack}, so nothing could say that it is down`);
}

export function planMonitor(spec: ServiceSpec): MonitorPlan {
  const fingerprinted = {
    service: spec.service,
    settings: spec.availability,
    probes: probesOf(spec),
    notify: spec.notify,
  };
  return { format: 1, ...fingerprinted, fingerprint: digestOf(fingerprinted) };
}
