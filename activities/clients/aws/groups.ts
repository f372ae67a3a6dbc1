import type { AutoScalingGroup, Instance } from '@aws-sdk/client-auto-scaling';
import { notFound } from '../../failures.js';
import { type Aws, allPages, healthyTargets } from './clients.js';

export async function readGroup(aws: Aws, name: string): Promise<AutoScalingGroup> {
  const listed = await allPages(
    (NextToken) =>
      aws.call('autoscaling', 'DescribeAutoScalingGroups', (api, options) =>
        api.describeAutoScalingGroups({ AutoScalingGroupNames: [name], NextToken }, options),
      ),
    ({ NextToken }) => NextToken,
  );
  const group = listed.flatMap(({ AutoScalingGroups = [] }) => AutoScalingGroups)[0];
  if (group) return group;
  throw notFound(`Auto Scaling group ${name} does not exist`);
}

/**
 * Returns the instances that are healthy in every target group. `InService` alone means only that an instance has
 * booted.
 */
export async function readyIn(
  aws: Aws,
  { Instances = [], TargetGroupARNs = [] }: AutoScalingGroup,
): Promise<Instance[]> {
  const running = Instances.filter(
    ({ LifecycleState, HealthStatus }) => LifecycleState === 'InService' && HealthStatus?.toLowerCase() === 'healthy',
  );
  const healthy = running.length > 0 ? await Promise.all(TargetGroupARNs.map((arn) => healthyTargets(aws, arn))) : [];
  return running.filter(({ InstanceId = '' }) => healthy.every((ids) => ids.includes(InstanceId)));
}
