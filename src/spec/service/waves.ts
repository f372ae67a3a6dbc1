import { z } from 'zod';
import { kubeContext } from '../parse/platforms.js';
import { duration, expected, identifier, oneOf, uniqueNames } from '../parse/values.js';
import type { alertsSchema } from './alerts.js';
import type { metricsSchema } from './metrics.js';
import type { trafficSchema } from './traffic.js';
import type { workloadSchema } from './workload.js';

/** The schemas of the sections that a wave may override. */
interface Overridable {
  traffic: ReturnType<typeof trafficSchema>;
  metrics: ReturnType<typeof metricsSchema>;
  workload: ReturnType<typeof workloadSchema>;
  alerts: ReturnType<typeof alertsSchema>;
}

const waveSchema = ({ traffic, metrics, workload, alerts }: Overridable) =>
  z.strictObject(
    {
      name: identifier.describe('What reasons and reports call it.'),
      context: kubeContext.optional().describe("The kubeconfig context of this wave's router and workload."),
      traffic: traffic.optional().describe("In place of the spec's own."),
      metrics: metrics.optional().describe("In place of the spec's own."),
      workload: workload.optional().describe("In place of the spec's own."),
      alerts: alerts.optional().describe('In place of release.alerts.'),
    },
    expected('a mapping with name'),
  );

export const wavesSchema = (sections: Overridable) =>
  z.strictObject(
    {
      order: z
        .array(waveSchema(sections), expected('a list of waves'))
        .min(1, 'needs at least one wave')
        .max(20, 'may have 20 waves at most')
        .superRefine(uniqueNames)
        .describe('The clusters or regions, in the order in which they get the version.'),
      soak: duration()
        .prefault('10m')
        .describe('How much longer each wave but the last bakes, before the next begins.'),
      onFailure: oneOf('stop', 'rollback')
        .default('stop')
        .describe('Whether a failure also rolls back the waves before it.'),
    },
    expected('a mapping with order'),
  );
