import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import type { SpecRegistry } from '../adapters/declarations.js';
import { duration, expected, flag, identifier, oneOf, section } from '../parse/values.js';
import { alertsSchema } from './alerts.js';
import { sticky, targeting } from './assignment.js';
import { autoscaleSchema } from './autoscale.js';
import { availability } from './availability.js';
import { budgets } from './budgets.js';
import { drillsSchema } from './drills.js';
import { gateSettings } from './gate.js';
import { healthKeys, withHealthPath } from './health.js';
import { hooks } from './hooks.js';
import { metricsSchema } from './metrics.js';
import { probeNames, probesSchema } from './probes.js';
import { checkReferences } from './references.js';
import { replay } from './replay.js';
import { schedule } from './schedule.js';
import { shadow } from './shadow.js';
import { steps } from './steps.js';
import { trafficSchema } from './traffic.js';
import { wavesSchema } from './waves.js';
import { notifySchema, webhooks } from './webhooks.js';
import { workloadSchema } from './workload.js';

const releaseSchema = (alerts: ReturnType<typeof alertsSchema>) =>
  section({
    shadow: shadow
      .optional()
      .describe('Copies live traffic to the candidate before any user reaches it. Runs only if present.'),
    canary: section({
      steps: steps(100).prefault([5, 10, 25, 50]).describe('The weights that the candidate passes through.'),
      hold: duration().prefault('1m').describe('The least time that each step is watched.'),
      warmup: duration().prefault('30s').describe('How long a cold candidate is judged only for gross failure.'),
      sticky: sticky
        .default('none')
        .describe('What keeps a user on one side. With none, each request is assigned on its own.'),
      target: targeting
        .optional()
        .describe('Users who go to the candidate from the first step on, whatever the weight.'),
    }),
    window: duration(1000, UNIT_MS.h).prefault('10s').describe('How often evidence is read.'),
    timeout: duration(1000).prefault('30m').describe('How long a step may lack evidence before it is inconclusive.'),
    onInconclusive: oneOf('rollback', 'pause').default('rollback').describe('What an inconclusive step leads to.'),
    onMismatch: oneOf('rollback', 'pause')
      .optional()
      .describe('What differences in the shadow or the replay lead to. With pause, a person can accept them.'),
    approval: oneOf('none', 'promotion', 'steps').default('none').describe('Where the release waits for a person.'),
    bake: duration().prefault('2m').describe('How long the candidate is watched at 100%, with stable still ready.'),
    lease: duration(2000, UNIT_MS.d).prefault('2m').describe('How long the gateway keeps a weight that nobody renews.'),
    drain: duration(0, UNIT_MS.h).prefault('30s').describe('The longest wait for requests on the side that is left.'),
    gate: gateSettings,
    webhooks,
    readiness: section({
      ...healthKeys,
      timeout: duration(1000, UNIT_MS.h).prefault('30s').describe('How long the candidate may take to be ready.'),
    }).transform(withHealthPath),
    probes: probeNames.optional().describe('Probes that must stay up while the release runs.'),
    budgets: z
      .array(identifier, expected('a list of the names of budgets'))
      .min(1, 'must not be empty')
      .optional()
      .describe('Latency budgets whose share for this service limits the candidate.'),
    alerts: alerts
      .optional()
      .describe('Alerts that hold up the start while they fire, and roll back when they begin to.'),
    requireErrorBudget: flag
      .optional()
      .describe("Refuses to start unless the service's monitor has error budget left."),
    // These keys have no defaults of their own, so that a spec without them gives the plan that it always has.
    replay: replay.optional().describe('Sends recent safe requests to both versions first, for a quiet service.'),
    strategy: oneOf('canary', 'blue-green')
      .optional()
      .describe('With blue-green, all traffic moves in one switch. The default is canary.'),
    preview: targeting.optional().describe('With blue-green: the requests that reach the candidate before the switch.'),
    hooks: hooks.optional().describe('Your own work before and after the release.'),
    onBusy: oneOf('refuse', 'queue', 'supersede')
      .optional()
      .describe('What a release does while another run holds the service. The default is refuse.'),
    schedule: schedule.optional().describe('The hours in which a weight may rise.'),
    keepWarm: duration(0, 7 * UNIT_MS.d)
      .optional()
      .describe('How long after the promotion the old version stays ready, and the new one is watched.'),
  });

/** Builds the schema of a service spec that may use the registry's adapters. */
export function serviceSpecSchema(registry: SpecRegistry) {
  const traffic = trafficSchema(registry);
  const metrics = metricsSchema(registry);
  const workload = workloadSchema(registry);
  const alerts = alertsSchema(registry);
  const release = releaseSchema(alerts);
  const waves = wavesSchema({ traffic, metrics, workload, alerts, release: release.unwrap() });
  return z
    .strictObject(
      {
        $schema: z.string().optional(),
        service: identifier.describe('The name of the service. One run at a time may hold it.'),
        traffic: traffic.optional().describe('The router in front of the service.'),
        metrics: metrics.optional().describe("Where evidence comes from. Defaults to the gateway's own counts."),
        workload: workload.optional().describe('What runs the two slots. Leave it out if you start versions yourself.'),
        waves: waves.optional().describe('Takes the release through several clusters or regions in turn.'),
        release,
        probes: probesSchema(registry).describe('Ways to tell whether the service and its parts are up.'),
        drills: drillsSchema(registry).describe('Faults to inject, and what must happen then.'),
        availability: availability.describe('The objective, and how it is checked and monitored.'),
        budgets: budgets.describe('Limits on the latency of operations, split over the services that they call.'),
        autoscale: autoscaleSchema(registry).describe('What is scaled ahead of its load, and how.'),
        notify: notifySchema(registry),
      },
      expected('a mapping of keys to values'),
    )
    .superRefine(checkReferences, { when: ({ issues }) => issues.length === 0 });
}

/** A spec as it is written. */
export type ServiceSpecInput = z.input<ReturnType<typeof serviceSpecSchema>>;
/** A spec with its defaults filled in. Durations are in milliseconds, and shares in percent. */
export type ServiceSpec = z.output<ReturnType<typeof serviceSpecSchema>>;
export type ReleaseSettings = ServiceSpec['release'];
