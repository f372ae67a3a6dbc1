import { type Command, Option } from 'commander';
import { formatSetting } from '../common/format.js';
import { SCALING_DEFAULTS } from '../scaling/defaults.js';

/** The flags as the user typed them. They are checked when the command runs, by the schemas that check a spec. */
export type BacktestFlags = Partial<
  Record<
    | 'capacity'
    | 'startup'
    | 'min'
    | 'max'
    | 'quantile'
    | 'timezone'
    | 'cooldownIn'
    | 'cooldownOut'
    | 'maxStepIn'
    | 'maxStepOut'
    | 'holdOnDrop'
    | 'scaleOutAbove'
    | 'scaleInBelow'
    | 'hpaTarget'
    | 'column'
    | 'prometheus'
    | 'query'
    | 'since'
    | 'step'
    | 'generated',
    string
  >
> & { header?: string[]; dateOrder?: 'dmy' | 'mdy'; decimal?: 'point' | 'comma' };

export function withBacktestFlags(command: Command): Command {
  const { min, every, startup, timezone, quantile, cooldown, holdOnDrop } = SCALING_DEFAULTS;
  return command
    .option('--capacity <load>', 'the load that one replica can serve, in the unit of the trace')
    .option('--startup <duration>', `from asking for a replica to its serving (default: ${formatSetting(startup)})`)
    .option('--min <n>', `the fewest replicas (default: ${min})`)
    .option('--max <n>', 'the most replicas (default: 1000000)')
    .option('--quantile <share>', `the share of the time to have enough replicas for (default: ${quantile}%)`)
    .option('--timezone <zone>', `for days and weeks, and for times that name no zone (default: ${timezone})`)
    .option(
      '--cooldown-in <duration>',
      `how long fewer replicas must do before a scale-in (default: ${formatSetting(cooldown.in)})`,
    )
    .option(
      '--cooldown-out <duration>',
      `the least time between two scale-outs (default: ${formatSetting(cooldown.out)})`,
    )
    .option('--max-step-in <n>', 'the most replicas that one decision removes')
    .option('--max-step-out <n>', 'the most replicas that one decision adds')
    .option(
      '--hold-on-drop <duration>',
      `how long a collapse of load is taken for an outage (default: ${formatSetting(holdOnDrop)})`,
    )
    .option('--scale-out-above <load>', 'decide by thresholds on the load for each replica: the upper one')
    .option('--scale-in-below <load>', 'the lower threshold')
    .option('--hpa-target <share>', 'the utilisation that the plain HPA aims at (default: 70%)')
    .option('--column <name>', 'the column of load in the CSV, by name or number')
    .addOption(new Option('--date-order <order>', 'how the CSV writes 01/02/2025').choices(['dmy', 'mdy']))
    .addOption(new Option('--decimal <mark>', "the CSV's decimal mark").choices(['point', 'comma']))
    .option('--prometheus <url>', 'read the load from here instead of a CSV')
    .option('--query <promql>', 'the total load, as one series')
    .option('--since <duration>', 'how far back to read (default: 28d)')
    .option('--step <duration>', `the time between the points read (default: ${formatSetting(every)})`)
    .option(
      '--header <header>',
      '"Name: value" for Prometheus, or "Name: secret:X" to read SLIPWAY_SECRET_X; may be repeated',
      (header, headers: string[] = []) => [...headers, header],
    )
    .option('--generated <days>', 'use this many days of made-up load instead');
}
