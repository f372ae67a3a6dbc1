import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import { duration, exactlyOne, expected, flag, identifier, oneOf, section, uniqueNames } from '../parse/values.js';
import { checkDemand, checkPolicy, demandShape, policyShape } from './scaling.js';
import { context, kubernetesName } from './traffic.js';
import { groupName, region } from './workload.js';

const named = {
  namespace: kubernetesName.describe('Its namespace.'),
  name: kubernetesName.describe('Its name.'),
  context: context.optional().describe("A context of the worker's kubeconfig."),
};
const withName = expected('a mapping with namespace and name');
const matching = (pattern: RegExp, what: string) => z.string(expected(what)).max(253).regex(pattern, expected(what));

const TARGETS = ['kubernetes', 'hpa', 'keda', 'asg'] as const;

const target = z
  .strictObject(
    {
      kubernetes: z
        .strictObject(
          {
            ...named,
            kind: matching(/^[A-Z][A-Za-z\d]*$/, 'a kind such as StatefulSet')
              .default('Deployment')
              .describe('Any kind with a scale subresource.'),
            apiVersion: matching(/^([a-z\d][a-z\d.-]*\/)?v\d[a-z\d]*$/, 'a version such as apps/v1')
              .default('apps/v1')
              .describe("That kind's API."),
            plural: kubernetesName.optional().describe('Its resource. Defaults to the kind in lower case, with an s.'),
          },
          withName,
        )
        .optional()
        .describe('The replicas of a Deployment, or of another kind.'),
      hpa: z.strictObject(named, withName).optional().describe('The minimum of a HorizontalPodAutoscaler.'),
      keda: z.strictObject(named, withName).optional().describe('The minimum of a KEDA ScaledObject.'),
      asg: z
        .strictObject(
          {
            group: groupName.describe('The Auto Scaling group.'),
            region: region.describe('Its region.'),
            sets: oneOf('desired', 'minimum')
              .optional()
              .describe('Defaults to minimum if the group has scaling policies.'),
          },
          expected('a mapping with group and region'),
        )
        .optional()
        .describe('The desired or the minimum size of an Auto Scaling group.'),
    },
    expected(`a mapping with one of ${TARGETS.join(', ')}`),
  )
  .superRefine(exactlyOne(...TARGETS));

const awsName = z.string(expected('a name')).min(1, 'must not be empty').max(255);

const cloudwatch = z.strictObject(
  {
    region: region.describe('Its region.'),
    namespace: awsName.describe('Such as AWS/ApplicationELB.'),
    metric: awsName.describe('Such as RequestCount.'),
    dimensions: z
      .record(awsName, z.string(expected('text')).min(1).max(1024), expected('a mapping of names to values'))
      .default({})
      .describe('All of its dimensions.'),
    stat: oneOf('Sum', 'SampleCount', 'Average', 'Maximum').default('Sum').describe('What stands for a period.'),
    perSecond: flag.default(true).describe('Whether a Sum or a SampleCount is divided by the period.'),
    period: duration(UNIT_MS.m, UNIT_MS.h)
      .refine((ms) => ms % UNIT_MS.m === 0, 'must be whole minutes')
      .prefault('1m')
      .describe('How often the metric has a value.'),
    delay: duration(UNIT_MS.m, UNIT_MS.h)
      .prefault('3m')
      .describe('How long after its end a period counts as complete.'),
    missing: oneOf('unknown', 'zero').default('unknown').describe('What a period without a value means.'),
  },
  expected('a mapping with region, namespace and metric'),
);

const SOURCES = ['prometheus', 'cloudwatch', 'gateway'] as const;

const metric = z
  .strictObject(
    {
      name: identifier.describe('What reasons and reports call it.'),
      prometheus: z
        .string(expected('a query in quotes'))
        .trim()
        .min(1, 'must not be empty')
        .max(4000, 'may have 4,000 characters at most')
        .optional()
        .describe('A query that gives one number, asked of metrics.prometheus.'),
      cloudwatch: cloudwatch.optional().describe('A CloudWatch metric.'),
      gateway: oneOf('requests').optional().describe("Requests a second on the route in Slipway's gateway."),
      ...demandShape,
    },
    expected(`a mapping with name and one of ${SOURCES.join(', ')}`),
  )
  .superRefine(exactlyOne(...SOURCES))
  .superRefine(checkDemand);

export const autoscale = section({
  target: target.optional().describe("What is scaled. Defaults to the workload's stable slot."),
  metrics: z
    .array(metric, expected('a list of metrics'))
    .max(5, 'may have 5 metrics at most')
    .superRefine(uniqueNames)
    .default([])
    .describe('The load, each as a total over all replicas. The one that needs most wins.'),
  mode: oneOf('scale', 'recommend').default('scale').describe('With recommend, it decides and changes nothing.'),
  history: duration(0, 28 * UNIT_MS.d)
    .prefault('22d')
    .describe('How much past load is read at the start.'),
  ...policyShape,
  max: policyShape.max.optional().describe('The most replicas. `slipway autoscale` needs it.'),
}).superRefine(({ max = Infinity, ...rest }, issues) => checkPolicy({ ...rest, max }, issues), {
  when: ({ issues }) => issues.length === 0,
});

export type ScaleTarget = z.output<typeof target>;
export type LoadMetric = z.output<typeof metric>;
