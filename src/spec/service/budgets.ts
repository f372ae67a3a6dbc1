import { z } from 'zod';
import { formatLatency, toMilliseconds, UNIT_MS } from '../../common/format.js';
import { placeholdersIn } from '../../common/template.js';
import { duration, expected, failIn, identifier, named, oneOf, share } from '../parse/values.js';

const MAX_SERVICES = 50;
const aWeight = expected('a number above 0');
const aPercentile = expected('a percentile from 50 to 99.9');
const aSelector = expected('the series of a histogram, such as http_request_duration_seconds_bucket{job="{{name}}"}');

const histogram = z
  .string(aSelector)
  .max(2000)
  .regex(/^\s*(?:[A-Za-z_:][\w:]*\s*)?(?:\{(?:[^{}"']|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')*\})?\s*$/, aSelector)
  .refine((text) => text.trim() !== '', aSelector)
  .refine((text) => placeholdersIn(text).every((name) => name === 'name'), 'may have only the placeholder {{name}}');

const hop = z.preprocess(
  (value) => (typeof value === 'string' ? { name: value } : value),
  z.strictObject(
    {
      name: identifier.describe('The service.'),
      weight: z.number(aWeight).positive(aWeight).max(1e6).default(1).describe('Its claim, with split: weighted.'),
      min: duration(0, UNIT_MS.m).prefault('0s').describe('The least that it is given.'),
      histogram: histogram.optional().describe("Its own time for one call. Defaults to the budget's histogram."),
    },
    expected('a name, or a mapping with name'),
  ),
);
export type Hop = z.output<typeof hop>;

const parallel = z.strictObject({
  parallel: z
    .array(
      z.union([z.array(hop).min(1, 'must not be empty'), hop]).transform((hops) => [hops].flat()),
      expected('a list of branches'),
    )
    .min(2, 'needs at least two branches')
    .describe('Branches that run side by side. Each is a service, or a list of them.'),
});

/** Each link of a chain is parsed to a list of parallel branches. A lone service is one branch. */
const link = z.union([parallel, hop]).transform((one): Hop[][] => ('parallel' in one ? one.parallel : [[one]]));

const aReserve = expected('a duration such as 20ms, or a share such as 5%');

const budget = z
  .strictObject(
    {
      limit: duration(1, 10 * UNIT_MS.m).describe('The time for the whole operation.'),
      percentile: z
        .number(aPercentile)
        .min(50, aPercentile)
        .max(99.9, aPercentile)
        .default(99)
        .describe('Which must keep to it.'),
      reserve: z
        .union([z.string().regex(/^\d+(?:\.\d+)?\s*(?:ms|s)$/, aReserve), share(90, { zero: true })], aReserve)
        .prefault('10%')
        .describe('What is kept back for the network and other overhead.'),
      split: oneOf('equal', 'weighted', 'measured', 'adaptive').default('equal').describe('How the rest is shared.'),
      chain: z
        .array(link, expected('a list of services'))
        .min(1, 'needs at least one service')
        .describe('The services, in the order in which they are called.'),
      histogram: histogram.optional().describe("Each service's own time, with {{name}} for its name."),
      total: histogram.optional().describe('The time of the whole operation.'),
      unit: oneOf('s', 'ms').default('s').describe("The unit of the histograms' buckets."),
      window: duration(10_000, 30 * UNIT_MS.d)
        .prefault('1h')
        .describe('How far back they are read.'),
    },
    expected('a mapping with limit and chain'),
  )
  .transform(({ reserve, ...rest }) => ({
    ...rest,
    reserve: typeof reserve === 'string' ? toMilliseconds(reserve) : Math.ceil((rest.limit * reserve) / 100),
  }))
  .superRefine(({ limit, reserve, chain, split, histogram: shared }, context) => {
    const fail = failIn(context);
    const hops = chain.flat(2);
    const repeated = hops.find(({ name }, i) => hops.findIndex((other) => other.name === name) < i);
    const unmeasured = hops.find((one) => !(one.histogram ?? shared));
    if (reserve >= limit) fail(`leaves nothing of the limit, ${formatLatency(limit)}`, 'reserve');
    if (hops.length > MAX_SERVICES) fail(`may have ${MAX_SERVICES} services at most`, 'chain');
    else if (repeated) fail(`has ${repeated.name} twice; give each call a name of its own`, 'chain');
    if (unmeasured && (split === 'measured' || split === 'adaptive'))
      fail(`needs a histogram for ${unmeasured.name}`, 'split');
  });

export const budgets = named(budget, 'budgets', 20);

export type BudgetSettings = z.output<typeof budget>;
