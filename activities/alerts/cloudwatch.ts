import type { CompositeAlarm, DescribeAlarmsInput } from '@aws-sdk/client-cloudwatch';
import { z } from 'zod';
import { fillTemplate } from '../../src/common/template.js';
import { template } from '../../src/spec/parse/placeholders.js';
import { awsRegion } from '../../src/spec/parse/platforms.js';
import { expected, failIn, mapping, oneOf } from '../../src/spec/parse/values.js';
import { type Aws, allPages } from '../clients/aws/clients.js';
import { notFound } from '../failures.js';
import type { Alert, AlertSource } from './source.js';

const alarmName = template(['service']).min(1, 'must not be empty').max(255, 'may have 255 characters at most');

export const cloudWatchAlarmsSchema = mapping({
  region: awsRegion.optional().describe("Defaults to the load balancer's, the workload's or the worker's."),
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
  if (settings.alarms && settings.prefix) failIn(context)('has no use beside alarms', 'prefix');
});

type Alarm = Pick<CompositeAlarm, 'AlarmName' | 'StateValue' | 'AlarmActions' | 'ActionsSuppressedBy'>;

/**
 * Whether an alarm only drives a scaling policy. Such an alarm fires whenever load is high or low, which is no trouble.
 */
const onlyScales = ({ AlarmActions = [] }: Alarm): boolean =>
  AlarmActions.length > 0 && AlarmActions.every((action) => action.includes(':scalingPolicy:'));

function stateOf({ StateValue, ActionsSuppressedBy }: Alarm): Alert['state'] {
  if (StateValue !== 'ALARM') return 'unknown';
  return ActionsSuppressedBy ? 'muted' : 'firing';
}

export function cloudWatchAlarms(
  { alarms, prefix = '{{service}}', insufficientData }: z.output<typeof cloudWatchAlarmsSchema>,
  service: string,
  aws: Aws,
): AlertSource {
  const filled = (text: string): string => fillTemplate(text, () => service);

  async function describe(which: DescribeAlarmsInput): Promise<Alarm[]> {
    // Without the types, only metric alarms are listed.
    const request: DescribeAlarmsInput = { ...which, AlarmTypes: ['MetricAlarm', 'CompositeAlarm'], MaxRecords: 100 };
    const replies = await allPages(
      (NextToken) =>
        aws.call('cloudwatch', 'DescribeAlarms', (api, options) =>
          api.describeAlarms({ ...request, NextToken }, options),
        ),
      ({ NextToken }) => NextToken,
    );
    return replies.flatMap(({ MetricAlarms = [], CompositeAlarms = [] }) => [...MetricAlarms, ...CompositeAlarms]);
  }

  /**
   * Reads alarms by name, and throws if one does not exist. CloudWatch ignores a name that it does not know, which
   * would look like a quiet alarm.
   */
  async function named(AlarmNames: string[]): Promise<Alarm[]> {
    const found = await describe({ AlarmNames });
    const absent = AlarmNames.filter((name) => !found.some(({ AlarmName }) => AlarmName === name));
    if (absent.length === 0) return found;
    const hint = 'a composite alarm shows only with cloudwatch:DescribeAlarms on every resource';
    throw notFound(`CloudWatch in ${aws.region} has no alarm ${absent.join(', ')} (${hint})`);
  }

  async function beginning(AlarmNamePrefix: string): Promise<Alarm[]> {
    const found = (await describe({ AlarmNamePrefix })).filter((alarm) => !onlyScales(alarm));
    if (found.length > 0) return found;
    const advice = 'name the alarms under release.alerts.cloudwatch';
    throw notFound(`CloudWatch in ${aws.region} has no alarm whose name begins with "${AlarmNamePrefix}"; ${advice}`);
  }

  return {
    async read() {
      const found = await (alarms ? named(alarms.map(filled)) : beginning(filled(prefix)));
      const quiet: unknown[] = insufficientData === 'ignore' ? ['OK', 'INSUFFICIENT_DATA'] : ['OK'];
      return found
        .filter(({ StateValue }) => !quiet.includes(StateValue))
        .map((alarm) => ({ id: `cloudwatch ${alarm.AlarmName}`, name: alarm.AlarmName ?? '', state: stateOf(alarm) }));
    },
  };
}
