import { z } from 'zod';
import { formatDuration, formatSetting, UNIT_MS } from '../../common/format.js';
import { gatewayFault } from '../gateway/faults.js';
import {
  duration,
  exactlyOne,
  expected,
  failIn,
  named,
  oneOf,
  section,
  share,
  timezone,
  wholeNumber,
} from '../parse/values.js';
import { probeNames } from './probes.js';
import { context, kubernetesName } from './traffic.js';
import { endpoint } from './webhooks.js';
import { groupName, region } from './workload.js';

/** Each renewal adds to the history. */
const MAX_RENEWALS = 360;

const kubernetes = z
  .strictObject(
    {
      namespace: kubernetesName.describe('The namespace of the Deployment.'),
      deployment: kubernetesName.optional().describe("Defaults to the slot of the spec's workload that is running."),
      context: context.optional().describe("A context of the worker's kubeconfig. Defaults to the workload's."),
      deletePods: wholeNumber(1, 1000).optional().describe('How many of its pods to delete.'),
      gracePeriod: duration(0, UNIT_MS.h).optional().describe("How long they get to stop. Defaults to the pod's own."),
      scaleTo: wholeNumber(0, 100_000).optional().describe('The replicas to scale it down to.'),
    },
    expected('a mapping with namespace, and deletePods or scaleTo'),
  )
  .superRefine(exactlyOne('deletePods', 'scaleTo'));

const asg = z
  .strictObject(
    {
      group: groupName.describe('The Auto Scaling group.'),
      region: region.describe('Its region.'),
      action: oneOf('terminate', 'standby').describe('What is done to the instances.'),
      instances: wholeNumber(1, 20).optional().describe('How many. Defaults to one.'),
      zone: z
        .string(expected('a zone'))
        .regex(/^[a-z\d-]{3,40}$/, expected('a zone such as eu-west-1a'))
        .optional()
        .describe('Every instance in this availability zone.'),
    },
    expected('a mapping with group, region and action'),
  )
  .refine(({ instances, zone }) => !(instances && zone), 'may have instances or zone, but not both');

const hookTimeout = duration(100, 10 * UNIT_MS.m)
  .prefault('30s')
  .describe('How long each of the two may take.');
const pairOf = <Hook extends z.ZodType>(hook: Hook) =>
  z.strictObject(
    {
      inject: hook.describe('Causes the fault.'),
      undo: hook.describe('Ends it. It may be called more than once, and when there is no fault.'),
      timeout: hookTimeout,
    },
    expected('a mapping with inject and undo'),
  );

const aCommand = expected('a list of the program and its arguments, such as [systemctl, stop, redis]');
const command = z
  .array(z.union([z.string().max(4000), z.number()], expected('text')).transform(String), aCommand)
  .min(1, 'must name a program')
  .max(100)
  .refine((words) => words[0] !== '' && !words.some((word) => word.includes('\0')), 'must name a program');

const FAULT_KINDS = ['gateway', 'kubernetes', 'asg', 'webhook', 'command'] as const;

const fault = z
  .strictObject(
    {
      gateway: gatewayFault.optional().describe("A fault in Slipway's gateway."),
      kubernetes: kubernetes.optional().describe('Deleted pods, or a Deployment scaled down.'),
      asg: asg.optional().describe('Instances of an Auto Scaling group.'),
      webhook: pairOf(z.strictObject(endpoint, expected('a mapping with url')))
        .optional()
        .describe('Two URLs of your own.'),
      command: pairOf(command).optional().describe('Two commands. The worker needs --allow-commands.'),
    },
    expected(`a mapping with one of ${FAULT_KINDS.join(', ')}`),
  )
  .superRefine(exactlyOne(...FAULT_KINDS));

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

const drill = z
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
        downFor: duration(100, UNIT_MS.h).optional().describe('The longest that the service may be down at a stretch.'),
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
      if (blastRadius && faults.some(({ webhook, command: run }) => webhook ?? run))
        fail('cannot be kept: what a webhook or a command hits is not known', 'blastRadius');
      const torn = affected.find(
        (name) => stop.probes?.includes(name) || (probes.includes(name) && expect.failoverWithin !== undefined),
      );
      if (torn) fail(`has ${torn}, which cannot both go down and stay up`, 'affected');
    },
    { when: ({ issues }) => issues.length === 0 },
  );

export const drills = named(drill, 'drills', 50);

export type DrillSettings = z.output<typeof drill>;
export type Fault = z.output<typeof fault>;
