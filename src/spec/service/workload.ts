import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import { duration, exactlyOne, expected } from '../parse/values.js';
import { context, kubernetesName, twoOf } from './traffic.js';

const aRegion = expected('a region such as eu-west-1');
export const region = z.string(aRegion).regex(/^[a-z]{2,4}(-[a-z]+)+-\d+$/, aRegion);
export const groupName = z.string(expected('the name of a group')).min(1).max(255);

const kubernetes = z.strictObject(
  {
    namespace: kubernetesName.describe('The namespace of both Deployments.'),
    deployments: twoOf(kubernetesName, 'Deployments')
      .optional()
      .describe('The Deployment of each slot. Defaults to SERVICE-a and SERVICE-b.'),
    container: kubernetesName
      .optional()
      .describe('The container that gets the image. Defaults to the only one, or the one named as the service.'),
    context: context.optional().describe("A context of the worker's kubeconfig. Defaults to the router's."),
  },
  expected('a mapping with namespace'),
);

const asg = z.strictObject(
  {
    groups: twoOf(groupName, 'groups')
      .optional()
      .describe('The Auto Scaling group of each slot. Defaults to SERVICE-a and SERVICE-b.'),
    region: region.optional().describe("Defaults to the load balancer's."),
  },
  expected('a mapping with groups'),
);

export const workload = z
  .strictObject(
    {
      kubernetes: kubernetes.optional().describe('Two Deployments.'),
      asg: asg.optional().describe('Two Auto Scaling groups.'),
      timeout: duration(1000, UNIT_MS.d)
        .prefault('10m')
        .describe('How long, in all, the candidate may be short of ready instances in one step.'),
    },
    expected('a mapping with kubernetes or asg'),
  )
  .superRefine(exactlyOne('kubernetes', 'asg'));

export type WorkloadSettings = z.output<typeof workload>;
