import { z } from 'zod';
import type { PROBES } from '../../../activities/probes/index.js';
import { UNIT_MS } from '../../common/format.js';
import type { SpecRegistry } from '../adapters/declarations.js';
import { duration, exactlyOne, expected, flag, identifier, named } from '../parse/values.js';

const probeSchema = ({ probes }: SpecRegistry) =>
  z
    .strictObject(
      {
        ...probes.shape<(typeof PROBES)[number]>(),
        timeout: duration(10, UNIT_MS.m).prefault('5s').describe('How long an answer is waited for.'),
        maxLatency: duration(1, UNIT_MS.m).optional().describe('A slower answer counts as down.'),
        critical: flag.default(true).describe('If false, the service is still UP while this probe is down.'),
      },
      expected(`a mapping with one of ${probes.keys.join(', ')}`),
    )
    .superRefine(exactlyOne(...probes.keys));

export const probesSchema = (registry: SpecRegistry) => named(probeSchema(registry), 'probes', 30);

/** A reference to one or more of the spec's probes, parsed to a list without repeats. */
export const probeNames = z
  .union([z.array(identifier).min(1, 'must not be empty'), identifier], expected('a list of the names of probes'))
  .transform((names) => [...new Set([names].flat())]);

export type Probe = z.output<ReturnType<typeof probeSchema>>;
export type Probes = Record<string, Probe>;

export const pickProbes = (all: Probes, names: string[] = Object.keys(all)): Probes =>
  Object.fromEntries(names.map((name) => [name, all[name] as Probe]));
