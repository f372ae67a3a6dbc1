import type { AutoScalingGroup, Instance } from '@aws-sdk/client-auto-scaling';
import { z } from 'zod';
import type { FaultTargets } from '../../src/availability/drill/status.js';
import { plural } from '../../src/common/format.js';
import { sum } from '../../src/common/lists.js';
import { awsRegion, groupName } from '../../src/spec/parse/platforms.js';
import { expected, oneOf, wholeNumber } from '../../src/spec/parse/values.js';
import { Aws } from '../clients/aws/clients.js';
import { readGroup, readyIn } from '../clients/aws/groups.js';
import { defineFault } from '../define.js';
import { failure } from '../failures.js';
import { type Injector, pickAtRandom } from './injector.js';

const schema = z
  .strictObject(
    {
      group: groupName.describe('The Auto Scaling group.'),
      region: awsRegion.describe('Its region.'),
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

/** The most instances that one call to enter or leave standby may name. */
const BATCH = 20;

const batchesOf = (ids: string[]): string[][] =>
  Array.from({ length: Math.ceil(ids.length / BATCH) }, (_, i) => ids.slice(i * BATCH, (i + 1) * BATCH));
const idsOf = (instances: Instance[]): string[] => instances.map(({ InstanceId = '' }) => InstanceId);

/** Adds up instances in the group's own units of capacity. */
const capacityOf = (instances: Instance[]): number =>
  sum(instances.map(({ WeightedCapacity = '1' }) => Number(WeightedCapacity)));

function victimsIn({ Instances = [] }: AutoScalingGroup, { victims }: FaultTargets, state: RegExp): string[] {
  return idsOf(
    Instances.filter(
      ({ InstanceId = '', LifecycleState = '' }) => victims.includes(InstanceId) && state.test(LifecycleState),
    ),
  );
}

function asgInjector(
  aws: Aws,
  { group: AutoScalingGroupName, action, instances = 1, zone }: z.output<typeof schema>,
): Injector {
  const label = `Auto Scaling group ${AutoScalingGroupName}`;
  const read = (): Promise<AutoScalingGroup> => readGroup(aws, AutoScalingGroupName);

  return {
    async selectTargets() {
      const group = await read();
      const { DesiredCapacity: desired = 0, MinSize = 0, SuspendedProcesses = [] } = group;
      const ready = await readyIn(aws, group);
      if (capacityOf(ready) < desired)
        throw failure('unavailable', `no steady state: ${label} has ${capacityOf(ready)} of ${desired} ready`);
      const chosen = zone
        ? ready.filter(({ AvailabilityZone }) => AvailabilityZone === zone)
        : pickAtRandom(ready, instances);
      const victims = idsOf(chosen);
      const isSuspended = (name: string): boolean => SuspendedProcesses.some(({ ProcessName }) => ProcessName === name);
      if (victims.length < (zone ? 1 : instances))
        throw failure(
          'badInput',
          `${label} has ${plural(victims.length, 'instance')}${zone ? ` in ${zone}` : ''}, which is too few for this fault`,
        );
      if (isSuspended('Launch'))
        throw failure('badInput', `${label} has its Launch process suspended, so it could not recover`);
      if (action === 'standby' && zone && !isSuspended('AZRebalance'))
        throw failure(
          'badInput',
          `${label} would rebalance into ${zone}, and terminate instances elsewhere; suspend its AZRebalance process first`,
        );
      if (action === 'standby' && desired - capacityOf(chosen) < MinSize)
        throw failure(
          'badInput',
          `${label} has a minimum of ${MinSize}, so ${victims.length} of its ${desired} instances cannot stand by`,
        );
      return {
        what: `${action === 'standby' ? 'stand by' : 'terminate'} ${victims.join(', ')} of ${label}`,
        victims,
        radius: { of: label, hit: victims.length, total: ready.length },
      };
    },

    async inject({ victims }) {
      if (action === 'terminate') {
        for (const InstanceId of victims) {
          await aws.call('autoscaling', 'TerminateInstanceInAutoScalingGroup', (api, options) =>
            api.terminateInstanceInAutoScalingGroup({ InstanceId, ShouldDecrementDesiredCapacity: false }, options),
          );
        }
        return;
      }
      // Leaving standby always raises the desired capacity, so entering it must lower that for the two to cancel out.
      for (const InstanceIds of batchesOf(victims)) {
        await aws.call('autoscaling', 'EnterStandby', (api, options) =>
          api.enterStandby({ AutoScalingGroupName, InstanceIds, ShouldDecrementDesiredCapacity: true }, options),
        );
      }
    },

    observe: async (selection) => ({ tookHold: victimsIn(await read(), selection, /^InService$/).length === 0 }),

    async undo(selection) {
      // A terminated instance is replaced by its group.
      if (action === 'terminate') return undefined;
      const group = await read();
      for (const InstanceIds of batchesOf(victimsIn(group, selection, /^Standby$/))) {
        await aws.call('autoscaling', 'ExitStandby', (api, options) =>
          api.exitStandby({ AutoScalingGroupName, InstanceIds }, options),
        );
      }
      const [entering] = victimsIn(group, selection, /^EnteringStandby$/);
      if (entering) throw failure('conflict', `${entering} is still entering standby, and cannot leave it yet`);
      return undefined;
    },

    async whyNotRecovered(selection) {
      const group = await read();
      const ready = capacityOf(await readyIn(aws, group));
      const [onStandby] = victimsIn(group, selection, /Standby$/);
      if (onStandby) return `${onStandby} is still on standby`;
      return ready < (group.DesiredCapacity ?? 0)
        ? `${label} has ${ready} of ${group.DesiredCapacity} ready`
        : undefined;
    },
  };
}

export const asg = defineFault({
  key: 'asg',
  description: 'Instances of an Auto Scaling group.',
  schema,
  create: (fault, { signal }) => asgInjector(new Aws(fault.region, signal), fault),
});
