import { z } from 'zod';
import type { FAULTS } from '../../../activities/faults/index.js';
import { formatDuration, formatSetting, UNIT_MS } from '../../common/format.js';
import type { SpecRegistry } from '../adapters/declarations.js';
import { settingsIn } from '../adapters/list.js';
import {
  duration,
  exactlyOne,
  expected,
  failIn,
  listInWords,
  named,
  section,
  share,
  timezone,
  wholeNumber,
} from '../parse/values.js';
import { probeNames } from './probes.js';

/** The most times that a fault's lease may be renewed, since each renewal adds to the workflow's history. */
const MAX_RENEWALS = 360;

const faultSchema = ({ faults }: SpecRegistry) =>
  z
    .strictObject(faults.shape<(typeof FAULTS)[number]>(), expected(`a mapping with one of ${faults.keys.join(', ')}`))
    .superRefine(exactlyOne(...faults.keys));

const aCron = expected('five cron fields in quotes, such as "0 10 * * MON"');
const schedule = z.strictObject(
  {
    cron: z
      .string(aCron)
      .regex(/^(?:[\w*/,?-]+(?: +[\w*/,?-]+){4}|@(?:hourly|daily|weekly|monthly)|@every +\d+[smh])$/, aCron)
      .describe('When it runs.'),
    timezone: timezone.default('UTC').describe('The zone of those times.'),
    maxDelay: duration(10_000, UNIT_MS.h).prefault('1m').describe('A run that would start later than this is skipped.'),
  },
  expected('a mapping with cron'),
);

function drillSchema(registry: SpecRegistry) {
  const fault = faultSchema(registry);
  const unbounded = registry.faults.adapters
    .filter(({ unknownBlastRadius }) => unknownBlastRadius)
    .map(({ key }) => key);
  return z
    .strictObject(
      {
        probes: probeNames.describe('What users see: up before the fault, and watched through it.'),
        affected: probeNames.optional().describe('Probes that the fault must take down, as proof that it took hold.'),
        fault: z
          .union(
            [z.array(fault).min(1, 'must not be empty').max(5, 'may have 5 at most'), fault],
            expected('a fault or a list of them'),
          )
          .transform((faults) => [faults].flat())
          .describe('One fault, or several to inject in order.'),
        duration: duration(1000, UNIT_MS.h).prefault('30s').describe('How long the fault lasts.'),
        lease: duration(2000, UNIT_MS.h)
          .prefault('30s')
          .describe('How long the gateway keeps a fault that nobody renews.'),
        steady: duration(1000, 10 * UNIT_MS.m)
          .prefault('3s')
          .describe('How long every probe must be up, before the fault and again after it.'),
        every: duration(20, UNIT_MS.m).prefault('100ms').describe('How often the probes run.'),
        blastRadius: share()
          .optional()
          .describe('The most that may be hit. Defaults to 50% of pods or instances, and to no limit at the gateway.'),
        stop: section({
          probes: probeNames.optional().describe('Probes that must never fail.'),
          downFor: duration(100, UNIT_MS.h)
            .optional()
            .describe('The longest that the service may be down at a stretch.'),
        }).describe('Conditions that end the fault at once, and fail the drill.'),
        expect: section({
          failoverWithin: duration(0, UNIT_MS.h)
            .optional()
            .describe('How soon, under the fault, failures must have ended.'),
          recoverWithin: duration(1000, 30 * UNIT_MS.m)
            .prefault('2m')
            .describe('How soon after the undo everything must be up.'),
          maxLost: wholeNumber(0, 1e9).optional().describe('The most requests that may be lost.'),
        }).describe('What a pass needs.'),
        schedule: schedule.optional().describe('When `slipway drill --schedule` runs it.'),
      },
      expected('a mapping with probes and fault'),
    )
    .superRefine(
      (
        { probes, affected = [], fault: faults, duration: lasts, lease, steady, every, blastRadius, stop, expect },
        context,
      ) => {
        const fail = failIn(context);
        if ((expect.failoverWithin ?? 0) + 2 * every > lasts) {
          const path = expect.failoverWithin ? ['expect', 'failoverWithin'] : ['every'];
          fail(`leaves too little of the duration, ${formatSetting(lasts)}, to see the service hold up`, ...path);
        }
        if (every > steady) fail(`must be at most steady, which is ${formatSetting(steady)}`, 'every');
        if ((3 * lasts) / lease > MAX_RENEWALS)
          fail(`must be at least ${formatDuration((3 * lasts) / MAX_RENEWALS)} for this duration`, 'lease');
        if (blastRadius && faults.some((one) => unbounded.some((key) => settingsIn(one, key) !== undefined))) {
          const kinds = listInWords(
            unbounded.map((key) => `a ${key}`),
            'or',
          );
          fail(`cannot be kept: what ${kinds} hits is not known`, 'blastRadius');
        }
        const contradicted = affected.find(
          (name) => stop.probes?.includes(name) || (probes.includes(name) && expect.failoverWithin !== undefined),
        );
        if (contradicted) fail(`has ${contradicted}, which cannot both go down and stay up`, 'affected');
      },
      { when: ({ issues }) => issues.length === 0 },
    );
}

export const drillsSchema = (registry: SpecRegistry) => named(drillSchema(registry), 'drills', 50);

export type DrillSettings = z.output<ReturnType<typeof drillSchema>>;
export type Fault = z.output<ReturnType<typeof faultSchema>>;
