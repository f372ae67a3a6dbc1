import { z } from 'zod';
import type { METRICS_PROVIDERS } from '../../../activities/metrics/index.js';
import type { SCALE_TARGETS } from '../../../activities/scaling/index.js';
import type { ROUTERS } from '../../../activities/traffic/index.js';
import { UNIT_MS } from '../../common/format.js';
import type { SpecRegistry } from '../adapters/declarations.js';
import { duration, exactlyOne, expected, identifier, oneOf, section, uniqueNames } from '../parse/values.js';
import { checkDemand, checkPolicy, demandShape, policyShape } from './scaling.js';

type BuiltInSource = NonNullable<(typeof METRICS_PROVIDERS | typeof ROUTERS)[number]['load']>;

const targetSchema = ({ scaleTargets }: SpecRegistry) =>
  z
    .strictObject(
      scaleTargets.shape<(typeof SCALE_TARGETS)[number]>(),
      expected(`a mapping with one of ${scaleTargets.keys.join(', ')}`),
    )
    .superRefine(exactlyOne(...scaleTargets.keys));

const loadMetricSchema = ({ loadSources }: SpecRegistry) =>
  z
    .strictObject(
      {
        name: identifier.describe('What reasons and reports call it.'),
        ...loadSources.shape<BuiltInSource>(),
        ...demandShape,
      },
      expected(`a mapping with name and one of ${loadSources.keys.join(', ')}`),
    )
    .superRefine(exactlyOne(...loadSources.keys))
    .superRefine(checkDemand);

export const autoscaleSchema = (registry: SpecRegistry) =>
  section({
    target: targetSchema(registry).optional().describe("What is scaled. Defaults to the workload's stable slot."),
    metrics: z
      .array(loadMetricSchema(registry), expected('a list of metrics'))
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

export type ScaleTarget = z.output<ReturnType<typeof targetSchema>>;
export type LoadMetric = z.output<ReturnType<typeof loadMetricSchema>>;
