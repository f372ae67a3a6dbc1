// Declares the commands. Each loads its own code when it runs, so that `--help` does not wait for the Temporal SDK.
import { createRequire } from 'node:module';
import { Command, Option } from 'commander';
import { COMMAND_NAMES, COMMANDS } from '../runs/names.js';
import { withBacktestFlags } from './backtest-flags.js';
import {
  number,
  ofOption,
  percentage,
  reportOption,
  scalerAction,
  wholeNumber,
  withAuditFlags,
  withLogLevel,
  withPlugins,
  withTemporalFlags,
  withWorkerFlags,
} from './flags.js';

const EXIT_CODES = `
Exit codes:
  0  promoted, passed or done   3  inconclusive; traffic is back on stable
  1  rolled back or failed      4  could not start: Temporal, router or worker away, or service held or frozen
  2  bad input                  5  not restored; a person is needed
                                6  superseded by a newer version`;

export function buildProgram(exitWith: (code: number) => void): Command {
  const { version } = createRequire(import.meta.url)('../../../package.json') as { version: string };
  const program = new Command('slipway')
    .description('Durable shadow and canary releases on Temporal')
    .version(version)
    .exitOverride()
    .enablePositionalOptions()
    .addHelpText('after', EXIT_CODES);

  function command<Args extends unknown[]>(
    usage: string,
    description: string,
    load: () => Promise<{ run(...args: Args): Promise<number> }>,
  ): Command {
    return program
      .command(usage)
      .description(description)
      .option('--json', 'print one JSON object on stdout')
      .action(async (...args) => exitWith(await (await load()).run(...(args.slice(0, -1) as Args))));
  }
  const specCommand: typeof command = (usage, description, load) => withPlugins(command(usage, description, load));

  command(
    'demo',
    'Release good and bad versions of example services, drill their failover, and backtest the scaler',
    () => import('./commands/demo.js'),
  ).option('--keep', 'keep running afterwards, to browse the web UI');
  withWorkerFlags(
    command(
      'up [gateway-config]',
      'Run an embedded Temporal with its web UI, a worker, and the gateway if given',
      () => import('./commands/up.js'),
    ),
  )
    .option('--port <n>', "Temporal's port", wholeNumber(65_535), 7233)
    .option('--ui-port <n>', "the web UI's port (default: --port plus 1000)", wholeNumber(65_535))
    .option('--data <dir>', "where Temporal's database is kept", '.slipway')
    .option('--no-worker', 'do not run a worker');
  withTemporalFlags(withWorkerFlags(command('worker', 'Run a worker', () => import('./commands/worker.js'))))
    .option('--deployment-name <name>', "use Temporal's Worker Versioning, in this Worker Deployment")
    .option('--build-id <id>', 'the name of this build in the Worker Deployment');
  withTemporalFlags(
    withLogLevel(command('gateway <gateway-config>', 'Run the gateway', () => import('./commands/gateway.js'))),
  );
  withAuditFlags(
    command(
      'redeliver <route> [ids...]',
      "Show a route's queued writes and dead letters, or retry or drop them",
      () => import('./commands/redeliver.js'),
    )
      .option('--dead', 'only the dead letters; with --retry or --drop, all of them')
      .addOption(new Option('--retry', 'queue dead letters again').conflicts('drop'))
      .option('--drop', 'give writes up for good')
      .option('--limit <n>', 'how many to show', wholeNumber(100_000), 50),
  );
  withLogLevel(
    command('codec', "Decrypt runs for Temporal's web UI and CLI on this machine", () => import('./commands/codec.js')),
  )
    .option('--ui <url>', 'the web UI that may call it', 'http://127.0.0.1:8233')
    .option('--port <n>', 'its port on 127.0.0.1', wholeNumber(65_535), 8888);
  command(
    'init [service]',
    "Write a starter spec, with a gateway config, a proxy's lines, or slots for a Deployment",
    () => import('./commands/init.js'),
  )
    .option('--upstream <url>', 'for the gateway or a proxy: the version that runs today', 'http://127.0.0.1:9001')
    .option('--deployment <name-or-file>', 'for Kubernetes: the Deployment to make two slots of')
    .option('--kube-namespace <name>', 'its namespace')
    .option('--context <name>', 'its kubeconfig context')
    .option(
      '--router <kind>',
      'nginx, haproxy or traefik; for a Deployment, httpRoute, grpcRoute or istio',
      'httpRoute',
    )
    .option('--gateway <name>', 'the Gateway for a new HTTPRoute or GRPCRoute, as NAME or NAMESPACE/NAME')
    .option('--kube-service <name>', 'its Service, if several could be meant')
    .option('--port <number-or-name>', 'the port for a new route, if several could be meant')
    .option('--container <name>', 'the container that gets the image, if several could be meant')
    .option('--prometheus <url>', "the Prometheus that has the router's metrics", 'http://prometheus.monitoring:9090');
  specCommand('validate <file>', 'Check a spec or a gateway config', () => import('./commands/validate.js'));
  withTemporalFlags(
    specCommand(
      'doctor <spec>',
      'Check all that a spec depends on, and say how to mend it',
      () => import('./commands/doctor.js'),
    )
      .option('--version <name>', 'the next version, if you know it')
      .option('--candidate <url...>', 'each instance of that version; for one wave, WAVE=URL')
      .option('--image <ref>', "with a workload: its image (default: the idle slot's)")
      .option('--timeout <seconds>', 'how long to wait for each answer (default: 10)', wholeNumber(3600))
      .option('--verbose', 'also show the checks that passed'),
  ).addHelpText(
    'after',
    '\nIt changes nothing. It exits 1 if it finds a problem, and 0 if it finds only warnings or nothing.',
  );

  withAuditFlags(
    specCommand(
      'release <spec> <version>',
      'Start a release, or join the same one in progress, and follow it',
      () => import('./commands/release.js'),
    )
      .option('--candidate <url...>', 'each instance of the new version; for one wave, WAVE=URL')
      .option('--image <ref>', "with a workload: the image, or the launch template's version")
      .addOption(
        new Option('--dry-run', 'print the plan and check access, changing nothing').conflicts(['report', 'detach']),
      )
      .option('--shadow-only', 'stop after the shadow phase, before any user reaches the candidate')
      .option('--ignore-error-budget', 'start although the error budget is spent')
      .option('--ignore-firing-alerts', 'start although alerts are firing; a new one still rolls back')
      .option('--ignore-freeze', 'go ahead during a freeze and outside the schedule; needs --reason')
      .option('--one-way', 'mark a release that the old version cannot follow; its revert then needs --force')
      .option('--commit <sha>', "the version's commit (default: the CI job's)")
      .option('--url <url>', "a link for reports and notices (default: the CI job's)")
      .option('--label <name=value>', 'a label of your own; may be repeated', (label, labels: string[] = []) => [
        ...labels,
        label,
      ])
      .addOption(reportOption())
      .addOption(
        new Option('--rollback-on-interrupt', 'on Ctrl-C or SIGTERM, as from a cancelled CI job').conflicts([
          'detach',
          'dryRun',
        ]),
      )
      .option('--detach', 'return once the release is under way'),
  ).addHelpText('after', EXIT_CODES);
  withAuditFlags(
    command(
      'revert <service>',
      'Go back to the version before the last promotion',
      () => import('./commands/revert.js'),
    )
      .option('--release <version>', 'only if this is the version that is live')
      .option('--force', 'also from a one-way release, or to a slot that has run another version since')
      .option('--candidate <url...>', 'where the old version runs now, if it has moved')
      .option('--image <ref>', "with a workload: the old version's image, if Slipway does not know it"),
  );
  withAuditFlags(
    command(
      'freeze [service]',
      'Refuse releases and hold weights, for one service or all',
      () => import('./commands/freeze.js'),
    ),
  );
  withAuditFlags(
    command('unfreeze [service]', "Lift a service's freeze, or every freeze", () => import('./commands/unfreeze.js')),
  );
  withAuditFlags(
    specCommand(
      'drill <spec> <name>',
      'Inject a fault, measure the failover, undo it and prove recovery',
      () => import('./commands/drill.js'),
    )
      .addOption(
        new Option('--dry-run', 'choose the targets and check access, changing nothing').conflicts([
          'report',
          'detach',
        ]),
      )
      .addOption(reportOption())
      .addOption(new Option('--detach', 'return once the fault is injected').conflicts('report'))
      .addOption(
        new Option('--schedule', "run it by the drill's schedule, and not now").conflicts([
          'report',
          'detach',
          'dryRun',
        ]),
      )
      .addOption(
        new Option('--unschedule', 'remove that schedule').conflicts(['report', 'detach', 'dryRun', 'schedule']),
      ),
  ).addHelpText('after', EXIT_CODES);
  specCommand(
    'check <spec>',
    'Test availability for a set time, with probes or with load',
    () => import('./commands/check.js'),
  )
    .option('--duration <time>', 'for how long, such as 30s')
    .addOption(new Option('--every <time>', 'probe this often').conflicts(['rate', 'users']))
    .addOption(new Option('--rate <n>', 'send this many requests a second').argParser(number).conflicts('users'))
    .option('--users <n>', 'or run this many clients', number)
    .option('--probe <name...>', 'only these probes')
    .addOption(reportOption());
  withAuditFlags(
    specCommand(
      'monitor <spec>',
      'Start watching availability for ever, or update the monitor',
      () => import('./commands/monitor.js'),
    )
      .option('--stop', 'end the monitor')
      .addOption(reportOption()),
  );
  withAuditFlags(
    specCommand(
      'autoscale <spec>',
      'Start scaling ahead of load for ever, or update or steer the scaler',
      () => import('./commands/autoscale.js'),
    )
      .addOption(scalerAction('--recommend', 'decide, and change nothing'))
      .addOption(scalerAction('--pause', 'go on deciding, and leave the target as it is'))
      .addOption(scalerAction('--resume', 'end a pause or an override'))
      .addOption(scalerAction('--override <replicas>', 'set this many, for a time'))
      .option('--for <time>', 'how long the override lasts (default: 1h)')
      .addOption(scalerAction('--stop', 'end the scaler, and give a borrowed floor back'))
      .addOption(reportOption()),
  );
  specCommand(
    'budget <spec> [name]',
    'Split latency budgets, and show their use',
    () => import('./commands/budget.js'),
  ).addOption(reportOption());

  withTemporalFlags(
    command('status <service>', 'Show the latest run of a service', () => import('./commands/status.js')).addOption(
      ofOption('monitor', 'autoscale'),
    ),
  );
  withTemporalFlags(
    command(
      'watch <service>',
      'Follow the latest release or drill of a service to its outcome',
      () => import('./commands/watch.js'),
    )
      .addOption(ofOption())
      .option('--release <version>', 'a queued or an earlier release, by its version or id')
      .addOption(reportOption()),
  );
  withTemporalFlags(
    command(
      'report <service>',
      'Print the report of the latest run (as Markdown if piped), or write it to files',
      () => import('./commands/report.js'),
    )
      .addOption(reportOption())
      .addOption(ofOption('monitor', 'autoscale'))
      .option('--release <version>', 'an earlier release, by its version or id'),
  );
  withTemporalFlags(
    command('list', 'List running and recent releases and drills', () => import('./commands/list.js'))
      .option('--service <name>', 'only this service')
      .option('--limit <n>', 'how many', wholeNumber(10_000), 20),
  );

  withBacktestFlags(
    command(
      'backtest [trace]',
      'Replay the scaler on past load, beside the HPA, fixed capacity and an oracle',
      () => import('./commands/backtest.js'),
    ),
  ).addOption(reportOption());

  for (const name of COMMAND_NAMES) {
    const steer = command(`${name} <service>`, COMMANDS[name], async () => {
      const { run } = await import('./commands/steer.js');
      const withPercent = (service: string, percent: number, flags: object): Promise<number> =>
        run(name, service, { ...flags, percent });
      return {
        run: (name === 'mirror' ? withPercent : run.bind(undefined, name)) as (...args: unknown[]) => Promise<number>,
      };
    }).option('--release <version>', 'only if this is the release in progress');
    if (name === 'mirror') steer.argument('<percent>', 'from 0 to 100', percentage);
    if (name === 'approve' || name === 'promote') steer.option('--step <n>', 'only at this step', wholeNumber(100));
    if (name === 'accept')
      steer.option('--seen <code>', 'only if the differences are those of the report with this code');
    if (name === 'rollback') {
      const direct = new Option('--direct <spec>', "write to this spec's router from here, with no Temporal or worker");
      withPlugins(steer.addOption(direct.conflicts('release')));
      steer.option('--allow-commands', 'with --direct: run the commands that drive nginx, HAProxy or Traefik');
    }
    withAuditFlags(steer);
  }
  withAuditFlags(
    command('abort <service>', "Undo a drill's fault now, and end the drill", () => import('./commands/abort.js')),
  );
  return program;
}
