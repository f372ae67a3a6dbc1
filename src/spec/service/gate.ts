import { z } from 'zod';
import { ENDPOINT_PATTERN, matchesEndpoint } from '../../common/endpoints.js';
import { UNIT_MS } from '../../common/format.js';
import { duration, expected, failIn, flag, section, share } from '../parse/values.js';

const wanted = expected('a status such as 429, or a class such as 5xx');
export const aStatus = z
  .union([z.int().min(0, wanted).max(599, wanted), z.string().regex(/^[1-5](\d\d|xx)$/i, wanted)], wanted)
  .transform((value) => String(value).toLowerCase());

export const statuses = z.array(aStatus, expected('a list of statuses'));

const anErrorStatus = expected('a status such as 429, a class such as 5xx, or a gRPC code such as "grpc 8"');
const errorStatuses = z.array(
  z.union([aStatus, z.string().regex(/^grpc (?:[1-9]|1[0-6])$/, anErrorStatus)], anErrorStatus),
  expected('a list of statuses'),
);

const anEndpoint = expected('a method and a path, such as "POST /checkout" or "GET /items/{id}"');
export const endpointPatterns = z
  .array(z.string(anEndpoint).regex(ENDPOINT_PATTERN, anEndpoint), expected('a list of endpoints'))
  .max(50, 'may have 50 endpoints at most');

const endpoints = z
  .strictObject(
    {
      critical: endpointPatterns.optional().describe('The candidate must have served each before it is promoted.'),
      exclude: endpointPatterns.optional().describe('These are no evidence, for or against.'),
    },
    expected('a mapping with critical or exclude'),
  )
  .superRefine(({ critical = [], exclude = [] }, context) => {
    critical.forEach((endpoint, i) => {
      const excluding = exclude.find((pattern) => matchesEndpoint(pattern, endpoint));
      if (excluding) failIn(context)(`could never be judged, since exclude has "${excluding}"`, 'critical', i);
    });
  });

export const gateSettings = section({
  tolerance: section({
    errors: share().optional().describe("Points of error rate above stable's."),
    statuses: share().optional().describe("Points of unsuccessful replies above stable's."),
    latency: share(1000).optional().describe('How much slower than stable, at each percentile.'),
    latencyFloor: duration(1, UNIT_MS.m).optional().describe('Extra time at the median that is always tolerated.'),
  }),
  falseAlarmRate: share(20)
    .refine((rate) => rate >= 0.0001, expected('at least 0.0001%'))
    .default(5)
    .describe('The most that a version within tolerance risks being failed.'),
  minRequests: z
    .int(expected('a whole number'))
    .nonnegative(expected('0 or more'))
    .default(0)
    .describe('No step passes before the candidate has served this many in it.'),
  limits: section({
    errorRate: share(50).optional().describe("A limit on the candidate's error rate, whatever stable's is."),
    p99: duration(1, UNIT_MS.m).optional().describe("A limit on the candidate's p99 latency, whatever stable's is."),
  }),
  errorStatuses: errorStatuses
    .min(1, 'needs at least one status')
    .prefault(['5xx'])
    .describe('The statuses that count as errors.'),
  endpoints: endpoints.optional().describe('Endpoints that must be exercised, and those that are left out.'),
  autoRollback: flag
    .default(true)
    .describe('If false, a step that fails or is inconclusive pauses for a person to decide.'),
});
