import { z } from 'zod';
import type { METRICS_PROVIDERS } from '../../../activities/metrics/index.js';
import { UNIT_MS } from '../../common/format.js';
import type { CustomMetricDeclaration, Fail, SpecRegistry } from '../adapters/declarations.js';
import { type Selected, type ShapeOf, settingsIn } from '../adapters/list.js';
import { duration, expected, failIn, flag, listInWords, oneOf, printableName, share } from '../parse/values.js';

type BuiltIn = NonNullable<(typeof METRICS_PROVIDERS)[number]['custom']>;

const aNumber = z.number(expected('a number'));

/** The keys that say how a custom metric is judged, whichever provider gives its values. */
const judgingShape = {
  better: oneOf('higher', 'lower').optional().describe('The direction that is good.'),
  maxChange: share(1000).optional().describe("How far from stable's value it may move the other way."),
  min: aNumber.optional().describe("A fixed limit on the candidate's value."),
  max: aNumber.optional().describe("A fixed limit on the candidate's value."),
  every: duration(1000, UNIT_MS.h).prefault('1m').describe('How often it is read, and the value of {{window}}.'),
  reportOnly: flag.default(false).describe('Shown, and never part of a verdict.'),
  shadow: flag.optional().describe('With false, it is not read in the shadow phase.'),
};
type Judging = z.output<z.ZodObject<typeof judgingShape>>;

/** Each provider's key for a query, followed by its key for stable's own query, if it has one. */
function queriesShape({ customMetrics }: SpecRegistry): ShapeOf<BuiltIn> {
  const shape: Record<string, z.ZodType> = {};
  for (const { key, stableKey, schema, description } of customMetrics.adapters) {
    shape[key] = schema.optional().describe(description);
    if (stableKey)
      shape[stableKey] = schema.optional().describe('Used for stable, where one query cannot serve both sides.');
  }
  return shape as ShapeOf<BuiltIn>;
}

/** Returns the query that a metric has for stable alone, if it has one. */
export const stableQueryOf = (metric: object, { stableKey }: CustomMetricDeclaration): unknown =>
  stableKey === undefined ? undefined : settingsIn(metric, stableKey);

/** Whether a metric has a value for stable as well as for the candidate. */
export const hasStableValue = (metric: object, { adapter, settings }: Selected<CustomMetricDeclaration>): boolean =>
  stableQueryOf(metric, adapter) !== undefined || adapter.readsEachSide(settings);

function checkLimits({ better, maxChange, min, max, reportOnly }: Judging, fail: Fail): void {
  if (!better !== !maxChange) fail('needs both better and maxChange, or neither');
  else if (!better && min === undefined && max === undefined && !reportOnly)
    fail('needs better and maxChange, or min, or max, or reportOnly');
  if ((min ?? -Infinity) > (max ?? Infinity)) fail('must not be above max', 'min');
}

function checkMetric(metric: Judging, { customMetrics }: SpecRegistry, fail: Fail): void {
  const [source, ...others] = customMetrics.known(metric);
  if (!source || others.length > 0) {
    fail(`needs exactly one of ${listInWords(customMetrics.keys, 'and')}`);
    return;
  }
  const { adapter, settings } = source;
  const misplaced = customMetrics.adapters
    .flatMap(({ key, stableKey }) => (key !== adapter.key && stableKey ? [stableKey] : []))
    .find((stableKey) => settingsIn(metric, stableKey) !== undefined);
  if (misplaced) fail(`has no use beside ${adapter.key}`, misplaced);
  const compared = metric.better !== undefined;
  adapter.validate?.(settings, { compared, everyMs: metric.every, stableQuery: stableQueryOf(metric, adapter) }, fail);
  checkLimits(metric, fail);
  if (compared && !misplaced && !hasStableValue(metric, source)) {
    const alternative = adapter.stableHint ? `, or give ${adapter.stableHint}` : '';
    fail(`is the same for both sides; use {{side}} or {{version}} in it${alternative}`, adapter.key);
  }
}

export const customMetricSchema = (registry: SpecRegistry) =>
  z
    .strictObject(
      {
        name: printableName.describe('What reasons and reports call it.'),
        ...queriesShape(registry),
        ...judgingShape,
      },
      expected('a mapping with name and query'),
    )
    .superRefine((metric, context) => checkMetric(metric, registry, failIn(context)), {
      when: ({ issues }) => issues.length === 0,
    });
