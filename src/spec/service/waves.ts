import { z } from 'zod';
import { duration, expected, identifier, oneOf, uniqueNames } from '../parse/values.js';
import { alerts } from './alerts.js';
import { metrics } from './metrics.js';
import { context, traffic } from './traffic.js';
import { workload } from './workload.js';

const wave = z.strictObject(
  {
    name: identifier.describe('What reasons and reports call it.'),
    context: context.optional().describe("The kubeconfig context of this wave's router and workload."),
    traffic: traffic.optional().describe("In place of the spec's own."),
    metrics: metrics.optional().describe("In place of the spec's own."),
    workload: workload.optional().describe("In place of the spec's own."),
    alerts: alerts.optional().describe('In place of release.alerts.'),
  },
  expected('a mapping with name'),
);

export const waves = z.strictObject(
  {
    order: z
      .array(wave, expected('a list of waves'))
      .min(1, 'needs at least one wave')
      .max(20, 'may have 20 waves at most')
      .superRefine(uniqueNames)
      .describe('The clusters or regions, in the order in which they get the version.'),
    soak: duration().prefault('10m').describe('How much longer each wave but the last bakes, before the next begins.'),
    onFailure: oneOf('stop', 'rollback')
      .default('stop')
      .describe('Whether a failure also rolls back the waves before it.'),
  },
  expected('a mapping with order'),
);
