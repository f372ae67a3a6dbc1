// Faults at the gateway: as a spec asks for them, and as the admin API carries them.
import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import { duration, expected, failIn, oneOf, origin, share, wholeNumber } from '../parse/values.js';

const EFFECTS = ['refuse', 'error', 'delay', 'hang'] as const;
const POOLS = ['stable', 'backup'] as const;
const aTarget = expected('stable, backup, or the URL of an instance');

export const gatewayFault = z
  .strictObject(
    {
      target: z
        .union([z.enum(POOLS), origin], aTarget)
        .default('stable')
        .describe('An instance by its URL, or the pool stable or backup.'),
      effect: oneOf(...EFFECTS).describe('What its requests and its health checks meet.'),
      share: share().default(100).describe('How many of them do.'),
      status: wholeNumber(400, 599).optional().describe('For error. Defaults to 503.'),
      delay: duration(1, 10 * UNIT_MS.m)
        .optional()
        .describe('For delay, which needs it.'),
    },
    expected('a mapping with target and effect'),
  )
  .superRefine(({ effect, status, delay }, context) => {
    const fail = failIn(context);
    if ((effect === 'delay') !== (delay !== undefined)) fail(delay ? 'needs effect: delay' : 'is required', 'delay');
    if (status && effect !== 'error') fail('needs effect: error', 'status');
  });
export type GatewayFault = z.output<typeof gatewayFault>;

/** Tells the gateway to inject a fault, or to renew its lease. The fault ends by itself when the lease lapses. */
export const faultOrder = z.object({
  holder: z.string().max(300),
  targets: z.array(origin).min(1).max(128),
  effect: z.enum(EFFECTS),
  share: z.number().positive().max(100),
  status: z.int().min(400).max(599).default(503),
  delayMs: z.int().nonnegative().max(UNIT_MS.h).default(0),
  leaseMs: z.int().positive().max(UNIT_MS.d),
  /**
   * If set, the gateway only extends the lease of an active fault, so a late renewal cannot restart one that has ended.
   */
  renew: z.boolean().default(false),
});
export type FaultOrder = z.output<typeof faultOrder>;

/** What a fault has done so far. Times are counted from its start. */
export const faultView = z.object({
  /** How many requests and health checks met the fault. */
  hits: z.int(),
  /** How many requests failed because of the fault. */
  lost: z.int(),
  lastLostMs: z.number().nullable(),
  /** When health checks first found every target unhealthy, or null if they have not. */
  detectedMs: z.number().nullable(),
});
export type FaultView = z.output<typeof faultView>;

export const faultRemoval = z.object({ removed: faultView.nullable() });

/** The admin API's description of the instances of stable and of its backup. */
export const instances = z.object({
  instances: z.array(
    z.object({
      url: z.string(),
      pool: z.enum(POOLS),
      weight: z.number(),
      /** Whether the instance is in rotation. */
      healthy: z.boolean(),
      /** What was wrong with the instance in a health check made for this answer. */
      problem: z.string().optional(),
    }),
  ),
  /** The `holder` of each fault that is in effect. */
  faults: z.array(z.string()),
});
export type Instances = z.output<typeof instances>;
