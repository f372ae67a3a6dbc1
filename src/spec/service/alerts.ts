import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import { template } from '../parse/placeholders.js';
import { duration, expected, failIn, headers, httpUrl, oneOf, optionalSection } from '../parse/values.js';
import { region } from './workload.js';

const aMatcher = expected('one matcher with its value in double quotes, such as severity="page"');
const matcher = template(['service']).regex(/^\s*[A-Za-z_]\w*\s*(?:=~|!~|!=|=)\s*"(?:\\.|[^"\\])*"\s*$/, aMatcher);

const alertmanager = optionalSection({
  url: httpUrl({ path: true })
    .transform((url) => url.replace(/(\/api\/v2(\/alerts)?)?\/*$/, ''))
    .prefault('http://127.0.0.1:9093')
    .describe('The base of its API.'),
  matchers: z
    .array(matcher, expected('a list of matchers'))
    .min(1, 'needs at least one matcher')
    .max(20, 'may have 20 matchers at most')
    .prefault(['service="{{service}}"'])
    .describe('An alert counts if it meets them all.'),
  headers: headers.default({}).describe('Sent with every call.'),
});

const alarmName = template(['service']).min(1, 'must not be empty').max(255, 'may have 255 characters at most');

const cloudwatch = optionalSection({
  region: region.optional().describe("Defaults to the load balancer's, the workload's or the worker's."),
  alarms: z
    .array(alarmName, expected('a list of the names of alarms'))
    .min(1, 'needs at least one alarm')
    .max(100, 'may have 100 alarms at most')
    .optional()
    .describe('Metric and composite alarms, each of which must exist.'),
  prefix: alarmName
    .optional()
    .describe("In place of alarms: all whose names begin so. Defaults to the service's name."),
  insufficientData: oneOf('wait', 'ignore').default('wait').describe('What an alarm without data does to a step.'),
}).superRefine((settings, context) => {
  if (settings?.alarms && settings.prefix) failIn(context)('has no use beside alarms', 'prefix');
});

const sources = {
  alertmanager: alertmanager.describe('A Prometheus Alertmanager, or anything with its API.'),
  cloudwatch: cloudwatch.describe('CloudWatch alarms.'),
};
const SOURCES = Object.keys(sources) as (keyof typeof sources)[];

export const alerts = z
  .strictObject(
    {
      ...sources,
      wait: duration(0, UNIT_MS.d).prefault('10m').describe('How long a release waits to start while an alert fires.'),
    },
    expected(`a mapping with ${SOURCES.join(' or ')}`),
  )
  .refine((settings) => SOURCES.some((name) => settings[name]), `needs ${SOURCES.join(' or ')}`);

export type AlertSettings = z.output<typeof alerts>;
