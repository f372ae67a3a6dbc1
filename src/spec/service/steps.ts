import { z } from 'zod';
import { toSignificantFigures } from '../../common/format.js';
import { expected, failIn, share } from '../parse/values.js';

const MAX_STEPS = 50;

const growth = z.strictObject({
  start: share().describe('The first weight.'),
  factor: z
    .number(expected('a number above 1'))
    .gt(1, expected('a number above 1'))
    .describe('Each weight is the one before it times this.'),
  max: share().optional().describe('The last weight. Without it, the steps grow while they are below 100.'),
});

function grow({ start, factor, max }: z.output<typeof growth>): number[] {
  const steps: number[] = [];
  for (let weight = start; steps.length <= MAX_STEPS; weight *= factor) {
    const rounded = toSignificantFigures(weight, 3);
    if (rounded >= (max ?? 100)) break;
    steps.push(rounded);
  }
  return max === undefined ? steps : [...steps, max];
}

/** Rising percentages, as a list or as a growth. The first must be below `firstBelow`. */
export const steps = (firstBelow = Infinity) =>
  z
    .union([z.array(share()), growth], expected('a list of weights, or { start, factor }'))
    .refine((value) => Array.isArray(value) || value.start <= (value.max ?? 100), 'start must not be above max')
    .transform((value) => (Array.isArray(value) ? value : grow(value)))
    .superRefine((weights, context) => {
      const fail = failIn(context);
      const fall = weights.findIndex((weight, i) => weight <= (weights[i - 1] ?? 0));
      if (weights.length > MAX_STEPS) fail(`may have ${MAX_STEPS} steps at most`);
      else if ((weights[0] ?? Infinity) >= firstBelow) {
        fail(
          firstBelow === Infinity
            ? 'needs at least one step'
            : `needs a step below ${firstBelow}, where stable and candidate can be compared`,
        );
      } else if (fall >= 0)
        fail(`must be above the step before it, but ${weights[fall]} follows ${weights[fall - 1]}`, fall);
    });
