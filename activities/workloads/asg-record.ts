// The record that a release keeps on an Auto Scaling group, as one tag.
import type { AutoScalingGroup } from '@aws-sdk/client-auto-scaling';
import { failure } from '../failures.js';
import { type SlotRecord, slotRecord } from './workload.js';

export const STATE_TAG = 'slipway:state';

/** `since` is when the release took the group, so that an earlier release's failed launches are not held against it. */
type GroupRecord = SlotRecord & { ownFloor: number; since: number };

export function recordOf({ AutoScalingGroupName, Tags = [] }: AutoScalingGroup): GroupRecord | undefined {
  const text = Tags.find(({ Key }) => Key === STATE_TAG)?.Value;
  if (text === undefined) return undefined;
  const [format, epoch, owner, state, ownFloor, since, image] = text.split(' ');
  const { data } = slotRecord.safeParse({
    format: Number(format),
    epoch: Number(epoch),
    owner,
    ended: state === 'ended',
    image,
  });
  if (data && /^\d+ \d+$/.test(`${ownFloor} ${since}`))
    return { ...data, ownFloor: Number(ownFloor), since: Number(since) };
  throw failure('badInput', `the tag ${STATE_TAG} of ${AutoScalingGroupName} is damaged, or of a later version`);
}

/**
 * Returns the group's own minimum. While a release holds the group, `MinSize` is the release's, and the record has the
 * group's.
 */
export function ownFloorOf(group: AutoScalingGroup): number {
  const record = recordOf(group);
  return record && !record.ended ? record.ownFloor : (group.MinSize ?? 0);
}

export const isHeldByRelease = (group: AutoScalingGroup): boolean => recordOf(group)?.ended === false;
