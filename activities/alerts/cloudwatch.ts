import type { CompositeAlarm, DescribeAlarmsInput } from '@aws-sdk/client-cloudwatch';
import { fill } from '../../src/common/template.js';
import type { AlertSettings } from '../../src/spec/service/alerts.js';
import { type Aws, pages } from '../clients/aws/clients.js';
import { missing } from '../failures.js';
import type { Alert, AlertSource } from './source.js';

type Alarm = Pick<CompositeAlarm, 'AlarmName' | 'StateValue' | 'AlarmActions' | 'ActionsSuppressedBy'>;

/** Such an alarm is in ALARM whenever load is high or low, which is no trouble. */
const onlyScales = ({ AlarmActions = [] }: Alarm): boolean =>
  AlarmActions.length > 0 && AlarmActions.every((action) => action.includes(':scalingPolicy:'));

function stateOf({ StateValue, ActionsSuppressedBy }: Alarm): Alert['state'] {
  if (StateValue !== 'ALARM') return 'unknown';
  return ActionsSuppressedBy ? 'muted' : 'firing';
}

export function cloudWatchAlarms(
  { alarms, prefix = '{{service}}', insufficientData }: NonNullable<AlertSettings['cloudwatch']>,
  service: string,
  aws: Aws,
): AlertSource {
  const filled = (text: string): string => fill(text, () => service);

  async function describe(which: DescribeAlarmsInput): Promise<Alarm[]> {
    // Without the types, only metric alarms are listed.
    const request: DescribeAlarmsInput = { ...which, AlarmTypes: ['MetricAlarm', 'CompositeAlarm'], MaxRecords: 100 };
    const replies = await pages(
      (NextToken) =>
        aws.call('cloudwatch', 'DescribeAlarms', (api, options) =>
          api.describeAlarms({ ...request, NextToken }, options),
        ),
      ({ NextToken }) => NextToken,
    );
    return replies.flatMap(({ MetricAlarms = [], CompositeAlarms = [] }) => [...MetricAlarms, ...CompositeAlarms]);
  }

  /** CloudWatch passes over a name that it does not know, which must not be read as a quiet alarm. */
  async function named(AlarmNames: string[]): Promise<Alarm[]> {
    const found = await describe({ AlarmNames });
    const absent = AlarmNames.filter((name) => !found.some(({ AlarmName }) => AlarmName === name));
    if (absent.length === 0) return found;
    const hint = 'a composite alarm shows only with cloudwatch:DescribeAlarms on every resource';
    throw missing(`CloudWatch in ${aws.region} has no alarm ${absent.join(', ')} (${hint})`);
  }

  async function beginning(AlarmNamePrefix: string): Promise<Alarm[]> {
    const found = (await describe({ AlarmNamePrefix })).filter((alarm) => !onlyScales(alarm));
    if (found.length > 0) return found;
    const advice = 'name the alarms under release.alerts.cloudwatch';
    throw missing(`CloudWatch in ${aws.region} has no alarm whose name begins with "${AlarmNamePrefix}"; ${advice}`);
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
