import { z } from 'zod';
import { refuse } from '../../common/errors.js';
import { oneLine } from '../../common/format.js';
import { parseWith } from '../parse/errors.js';
import { type Availability, checkShape } from '../service/availability.js';
import { type Probes, pickProbes } from '../service/probes.js';
import { unknownName } from '../service/references.js';
import type { ServiceSpec } from '../service/spec.js';
import { probesOf } from './monitor.js';

/** What the command line may set in place of the spec. */
export interface CheckOverrides {
  duration?: string;
  every?: string;
  rate?: number;
  users?: number;
  probe?: string[];
}

export interface CheckPlan {
  service: string;
  settings: Availability;
  probes: Probes;
  /** Set for a load test: the weight of each probe that gets load. The other probes are run beside the load. */
  weights?: Record<string, number>;
}

export function planCheck(spec: ServiceSpec, { probe: names, ...flags }: CheckOverrides): CheckPlan {
  const given = parseWith(z.object(checkShape), flags, () => '--');
  const own = spec.availability.check;
  const check = {
    ...own,
    ...(flags.duration !== undefined && { duration: given.duration }),
    ...((flags.every ?? flags.rate ?? flags.users) !== undefined && { rate: given.rate, users: given.users }),
    ...(flags.every !== undefined && { every: given.every }),
  };
  const unknown = names?.map((name) => unknownName(name, 'probe', spec.probes)).find(Boolean);
  if (unknown) refuse(oneLine(`--probe: ${unknown}`));
  const plan = { service: spec.service, settings: { ...spec.availability, check } };
  if (!check.rate && !check.users) return { ...plan, probes: probesOf(spec, names) };

  const isHttp = (name: string): boolean => spec.probes[name]?.http !== undefined;
  const chosen = names ?? spec.availability.probes ?? Object.keys(spec.probes);
  const loaded = check.endpoints && !names ? Object.keys(check.endpoints) : chosen.filter(isHttp);
  const other = loaded.find((name) => !isHttp(name));
  if (other || loaded.length === 0)
    refuse(`load is sent only to HTTP probes, and ${other ? `${other} is not one` : 'there is none'}`);
  return {
    ...plan,
    probes: { ...probesOf(spec, loaded), ...pickProbes(spec.probes, chosen) },
    weights: Object.fromEntries(loaded.map((name) => [name, check.endpoints?.[name] ?? 1])),
  };
}
