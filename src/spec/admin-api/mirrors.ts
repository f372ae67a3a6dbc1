// The messages of the gateway's admin API that concern a release's mirror.
import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import { compare, field, grpcCalls } from '../service/mirror.js';

const count = z.int().nonnegative();
const names = z.array(z.string().max(1000)).max(100);
const headerValues = z.record(z.string().regex(/^[\w-]+$/), z.string());

/** A mirror's settings as the gateway applies them: in milliseconds and bytes, and with secrets read. */
const mirrorSettings = z.object({
  methods: names,
  grpc: grpcCalls.optional(),
  when: headerValues,
  unless: headerValues,
  exclude: names,
  headers: z.record(
    z.string().regex(/^[\w-]+$/),
    z.union([z.string().regex(/^[\x20-\x7e]*$/), z.object({ secret: z.string() })]),
  ),
  host: z.string().regex(/^[\w.:-]+$/),
  timeout: z.int().positive().max(UNIT_MS.h),
  maxInFlight: z.int().positive().max(10_000),
  maxBody: z
    .int()
    .positive()
    .max(2 ** 24),
  ignore: z.array(field),
  compare,
  repeats: count.max(100),
  templates: names,
  examples: count.max(5),
  redact: z.array(field),
});
export type MirrorSettings = z.output<typeof mirrorSettings>;

/** Tells the gateway what percentage of requests to copy to the candidate, and how. */
export const mirrorOrder = z.object({
  percent: z.number().min(0).max(100),
  settings: mirrorSettings,
  /** Asks the gateway to send its sample of recent requests to both versions too, at up to this many a second. */
  replayRate: z.number().positive().max(1000).optional(),
});
export type MirrorOrder = z.output<typeof mirrorOrder>;

/** An example of a difference. `id` identifies the copied request in which it was seen. */
const example = z.object({ id: z.string(), stable: z.string(), candidate: z.string() });
export type Example = z.output<typeof example>;

/** The differences between stable's replies and the candidate's, as a `DifferenceTracker` has counted them. */
const differencesView = z.object({
  /** How many replies were compared in the present step. */
  compared: count,
  /** How many of those differed, but are missing from `patterns` because it was full. They count as undecided. */
  unsorted: count,
  /**
   * A pattern is a set of fields, given by their ids. Its count says how many replies in the present step differed in
   * exactly those fields, apart from noise.
   */
  patterns: z.array(z.object({ fields: z.array(count), count })),
  /**
   * The differences of all steps so far, by route. `FieldCounts` in src/analysis/shadow/noise.ts explains the counts of
   * a field.
   */
  groups: z.array(
    z.object({
      route: z.string(),
      repeatable: z.boolean(),
      compared: count,
      fields: z.array(
        z
          .object({
            id: count,
            path: z.string(),
            kind: z.enum(['value', 'type', 'presence', 'length', 'order', 'error']),
            /** A worker of version 0.7.0 refuses any other `kind`, so `shape` is sent as `type` with this flag. */
            isShape: z.boolean().optional(),
            count,
            up: count,
            down: count,
            repeats: count,
            varied: count,
            examples: z.array(example),
          })
          .transform(({ isShape, ...field }) => ({ ...field, kind: isShape ? ('shape' as const) : field.kind })),
      ),
    }),
  ),
});
export type DifferencesView = z.output<typeof differencesView>;

/** How far a replay has come. */
const replayProgress = z.object({
  /** How many requests both versions have answered, and how many different ones are among them. */
  replayed: count,
  distinct: count,
  /** Why the replay has stopped for good, if it has. */
  stopped: z.string().optional(),
});
export type ReplayProgress = z.output<typeof replayProgress>;

/** What keeps a mirror from copying or comparing gRPC calls. `leftOut` gives the reason for each of a few methods. */
const grpcView = z.object({ problems: z.array(z.string()), leftOut: z.record(z.string(), z.string()) });
export type GrpcView = z.output<typeof grpcView>;

/** Asks the gateway to check a mirror's gRPC methods against stable's schema. */
export const grpcCheckOrder = z.object({
  grpc: grpcCalls.optional(),
  headers: z.record(z.string().regex(/^[\w-]+$/), z.string().regex(/^[\x20-\x7e]*$/)),
});
export const grpcCheck = z.object({ errors: z.array(z.string()), warnings: z.array(z.string()) });
export type GrpcCheck = z.output<typeof grpcCheck>;

/** What a mirror has found, as one gateway reports it. */
export const shadowView = z.object({
  /** Identifies these counts, so that a replica which is listed under two names is counted once. */
  series: z.string(),
  ledger: differencesView,
  /** How many replies in the present step were not compared because only the candidate's was too large or complex. */
  lopsided: count,
  skipped: z.record(z.string(), count),
  uncompared: z.record(z.string(), count),
  replay: replayProgress.optional(),
  grpc: grpcView.optional(),
});
export type ShadowView = z.output<typeof shadowView>;
