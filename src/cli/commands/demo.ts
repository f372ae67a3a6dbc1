import { join } from 'node:path';
import type { DrillStatus } from '../../availability/drill/status.js';
import { formatCount, plural } from '../../common/format.js';
import type { ReleaseStatus } from '../../release/status.js';
import { backtestReportModel } from '../../report/backtest.js';
import type { BacktestResult } from '../../scaling/backtest/result.js';
import { runBacktest } from '../demo/backtest.js';
import { DRILLS, runDrills } from '../demo/drills.js';
import { type DemoEnvironment, startDemoEnvironment } from '../demo/environment.js';
import { checkoutSpec, RELEASES, runReleases } from '../demo/releases.js';
import { startTraffic, type TrafficCounts } from '../demo/traffic.js';
import { type JsonFlag, printMessage, printResult } from '../output.js';
import { writeReportFiles } from '../report-files.js';
import { DRILL_VIEW, RELEASE_VIEW } from '../run-views.js';
import { waitForInterrupt, withCleanup } from '../shutdown.js';

const REQUESTS_PER_SECOND = 400;

interface Results {
  users: TrafficCounts;
  releases: ReleaseStatus[];
  drills: DrillStatus[];
  backtest: BacktestResult;
}

function wentWell({ users, releases, drills }: Results): boolean {
  const outcomes = [...releases, ...drills].map(({ outcome }) => outcome);
  return (
    users.dropped + users.wrongPrices === 0 &&
    [...RELEASES, ...DRILLS].every(({ expected }, i) => outcomes[i] === expected)
  );
}

function summary(results: Results): string[] {
  const { requests, errors, wrongPrices, dropped } = results.users;
  const errorCounts = Object.entries(errors).map(
    ([version, count]) => `${formatCount(count)} got an error from ${version}`,
  );
  return [
    `\nOf ${plural(requests, 'request')} to checkout, ${[...errorCounts, `${wrongPrices} got a wrong price`].join(', ')} and ${dropped} were dropped.`,
    ...(wentWell(results)
      ? [
          'The failing version was rolled back, the wrong one never reached a user, and the good one was promoted.',
          'The drill passed with failover, and failed without it.',
        ]
      : ['The demo did not end as it should have.']),
  ];
}

async function writeReports(
  { client, folder }: DemoEnvironment,
  { releases, drills, backtest }: Results,
): Promise<void> {
  const to = (name = ''): { report: string[] } => ({ report: [join(folder, `${name}.html`)] });
  for (const { service, id, version } of releases)
    await writeReportFiles(to(version), ...(await RELEASE_VIEW.report(client, service, id)));
  for (const [i, { service, id }] of drills.entries())
    await writeReportFiles(to(DRILLS[i]?.name), ...(await DRILL_VIEW.report(client, service, id)));
  await writeReportFiles(to('backtest'), backtestReportModel(backtest), backtest);
}

export function run(flags: JsonFlag & { keep?: boolean }): Promise<number> {
  return withCleanup(async (defer) => {
    printMessage('Starting Temporal, a worker, the gateway and checkout v1.');
    const interrupted = waitForInterrupt();
    const demo = await startDemoEnvironment(defer);
    const gateway = await demo.gateway('checkout', {
      name: 'checkout',
      upstream: (await demo.serve({ version: 'v1' })).url,
    });
    const specFile = await demo.write('checkout.yaml', checkoutSpec(gateway.adminUrl));
    const users = startTraffic(gateway.url, REQUESTS_PER_SECOND);
    defer(users.stop);
    printMessage(`Sending ${REQUESTS_PER_SECOND} requests a second to ${gateway.url}\nTemporal web UI: ${demo.uiUrl}`);

    const cancellation = new AbortController();
    const runAll = async (): Promise<Results> => ({
      releases: await runReleases(demo, specFile, cancellation.signal),
      users: await users.stop(),
      drills: await runDrills(demo, cancellation.signal),
      backtest: runBacktest(),
    });
    const results = await Promise.race([runAll(), interrupted]);
    cancellation.abort();
    if (typeof results === 'number') return results;

    const passed = wentWell(results);
    printResult(flags, { outcome: passed ? 'passed' : 'failed', uiUrl: demo.uiUrl, ...results }, summary(results));
    if (!flags.keep) {
      printMessage(
        'To browse these runs in the web UI, and open their reports: `slipway demo --keep`, or `npm start -- --keep` in a checkout.',
      );
      return passed ? 0 : 1;
    }

    defer(startTraffic(gateway.url, REQUESTS_PER_SECOND).stop);
    await writeReports(demo, results);
    const slow = await demo.serve({ version: 'v5', medianMs: 30 });
    printMessage(
      `\nStill running; Ctrl-C ends it. Temporal web UI: ${demo.uiUrl}\nTry a version that is three times slower:`,
    );
    printMessage(`  slipway release ${specFile} v5 --candidate ${slow.url} --address ${demo.address}`);
    await interrupted;
    return passed ? 0 : 1;
  });
}
