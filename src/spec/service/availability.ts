import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import { duration, expected, identifier, section, share, wholeNumber } from '../parse/values.js';
import { probeNames } from './probes.js';

const aRate = expected('from 0.1 to 20,000 requests a second');
const aWeight = expected('a number above 0');
const latencyLimit = (what: string) => duration(1, UNIT_MS.m).optional().describe(`A limit on the ${what}.`);

export const checkShape = {
  duration: duration(1000, UNIT_MS.d).prefault('1m').describe('How long the check runs.'),
  every: duration(10, UNIT_MS.h).prefault('1s').describe('How often the probes that get no load run.'),
  rate: z.number(aRate).min(0.1, aRate).max(20_000, aRate).optional().describe('Load: requests a second.'),
  users: wholeNumber(1, 5000).optional().describe('Load: clients that each wait for a reply before they ask again.'),
  think: duration(0, UNIT_MS.m).prefault('0s').describe('How long a user waits between requests.'),
  endpoints: z
    .record(identifier, z.number(aWeight).positive(aWeight), expected('a mapping of probes to weights'))
    .refine((weights) => Object.keys(weights).length > 0, 'must not be empty')
    .optional()
    .describe('The HTTP probes that load is spread over, with their weights. Defaults to all, equally.'),
};

export const availability = section({
  objective: share()
    .refine((percent) => percent < 100, 'must be below 100%, or there is no error budget')
    .refine((percent) => percent >= 10, 'must be a percentage such as 99.9%, of at least 10%; 0.999 would mean 0.999%')
    .default(99.9)
    .describe('The share of time that the service must be up.'),
  period: duration(UNIT_MS.m, 366 * UNIT_MS.d)
    .prefault('30d')
    .describe('The rolling period over which the monitor holds it to that.'),
  probes: probeNames.optional().describe('The probes that say whether it is up. Defaults to all.'),
  every: duration(1000, UNIT_MS.h).prefault('30s').describe('How often the monitor runs them.'),
  downAfter: wholeNumber(1, 100).default(2).describe('Failed rounds in a row that open an incident.'),
  upAfter: wholeNumber(1, 100).default(2).describe('Good rounds in a row that resolve it.'),
  minFailures: wholeNumber(1, 1000).default(3).describe('The fewest failed rounds that can raise a burn-rate alert.'),
  maxErrorRate: share(100, { zero: true })
    .optional()
    .describe("A check's limit on failed requests. Defaults to what the objective leaves."),
  latency: section({ p50: latencyLimit('median'), p95: latencyLimit('p95'), p99: latencyLimit('p99') }).describe(
    "A check's limits on latency.",
  ),
  check: section(checkShape)
    .refine(({ rate, users }) => !(rate && users), 'may have rate or users, but not both')
    .describe('How `slipway check` tests the service.'),
});

export type Availability = z.output<typeof availability>;
