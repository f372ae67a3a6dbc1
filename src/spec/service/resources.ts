import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import { namesASide, perSide } from '../parse/placeholders.js';
import { duration, expected, failIn, oneOf, optionalSection, share, wholeNumber } from '../parse/values.js';

const MATCHER = String.raw`\s*[A-Za-z_]\w*\s*(?:=~|!~|!=|=)\s*"(?:\\.|[^"\\])*"\s*`;
const selector = perSide.regex(
  new RegExp(`^${MATCHER}(?:,${MATCHER})*$`),
  expected('matchers without braces, such as job="shop", version="{{version}}"'),
);

const compared = optionalSection({
  maxChange: share(1000).default(50).describe('How much more than stable the candidate may use.'),
});

export const resources = z
  .strictObject(
    {
      cpu: compared.describe('CPU time for each request.'),
      memory: compared.describe('The memory of the largest instance.'),
      restarts: optionalSection({
        max: wholeNumber(0, 1000).default(0).describe("How many the candidate may have, beyond what stable's explain."),
      }).describe('Restarts during the release.'),
      from: oneOf('containers', 'processes', 'cloudwatch')
        .optional()
        .describe('Whose series are read. Defaults to those that suit the workload.'),
      selector: selector.optional().describe("The labels of a side's series. Defaults to its pods or its addresses."),
      stableSelector: selector.optional().describe('Used for stable, where one selector cannot serve both sides.'),
      every: duration(1000, UNIT_MS.h).prefault('1m').describe('How often CPU and memory are read.'),
    },
    expected('a mapping with cpu, memory or restarts'),
  )
  .superRefine((settings, context) => {
    const fail = failIn(context);
    const { cpu, memory, restarts, from, selector: own, stableSelector } = settings;
    if (!cpu && !memory && !restarts) fail('needs cpu, memory or restarts');
    if (stableSelector && !own) fail('needs a selector beside it', 'stableSelector');
    if (own && from === 'cloudwatch') fail('has no use with CloudWatch, which is read by group', 'selector');
    if (own && !stableSelector && !namesASide(own))
      fail('is the same for both sides; use {{side}} or {{version}} in it, or give a stableSelector', 'selector');
  });

export type ResourceSettings = z.output<typeof resources>;
export type Resource = 'cpu' | 'memory' | 'restarts';
