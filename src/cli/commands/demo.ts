import { join } from 'node:path';
import type { DrillStatus } from '../../availability/drill/status.js';
import { formatCount, plural } from '../../common/format.js';
import type { ReleaseStatus } from '../../release/status.js';
import { backtestSheet } from '../../report/backtest.js';
import type { BacktestResult } from '../../scaling/backtest/result.js';
import { playBacktest } from '../demo/backtest.js';
import { DRILLS, playDrills } from '../demo/drills.js';
import { checkoutSpec, playReleases, RELEASES } from '../demo/releases.js';
import { type Stage, setStage } from '../demo/stage.js';
import { startUsers, type UsersSaw } from '../demo/users.js';
import { interruption, withCleanup } from '../lifetime.js';
import { answer, type JsonFlag, say } from '../output.js';
import { writeReportFiles } from '../report-files.js';
import { DRILL, RELEASE } from '../views.js';

const REQUESTS_PER_SECOND = 400;

interface Results {
  users: UsersSaw;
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
  const faults = Object.entries(errors).map(([version, count]) => `${formatCount(count)} got an error from ${version}`);
  return [
    `\nOf ${plural(requests, 'request')} to checkout, ${[...faults, `${wrongPrices} got a wrong price`].join(', ')} and ${dropped} were dropped.`,
    ...(wentWell(results)
      ? [
          'The failing version was rolled back, the wrong one never reached a user, and the good one was promoted.',
          'The drill passed with failover, and failed without it.',
        ]
      : ['The demo did not end as it should have.']),
  ];
}

async function writeReports({ client, folder }: Stage, { releases, drills, backtest }: Results): Promise<void> {
  const to = (name = ''): { report: string[] } => ({ report: [join(folder, `${name}.html`)] });
  for (const { service, id, version } of releases)
    await writeReportFiles(to(version), ...(await RELEASE.report(client, service, id)));
  for (const [i, { service, id }] of drills.entries())
    await writeReportFiles(to(DRILLS[i]?.name), ...(await DRILL.report(client, service, id)));
  await writeReportFiles(to('backtest'), backtestSheet(backtest), backtest);
}

export function run(flags: JsonFlag & { keep?: boolean }): Promise<number> {
  return withCleanup(async (defer) => {
    say('Starting Temporal, a worker, the gateway and checkout v1.');
    const interrupted = interruption();
    const stage = await setStage(defer);
    const gateway = await stage.gateway('checkout', {
      name: 'checkout',
      upstream: (await stage.serve({ version: 'v1' })).url,
    });
    const specFile = await stage.write('checkout.yaml', checkoutSpec(gateway.adminUrl));
    const users = startUsers(gateway.url, REQUESTS_PER_SECOND);
    defer(users.stop);
    say(`Sending ${REQUESTS_PER_SECOND} requests a second to ${gateway.url}\nTemporal web UI: ${stage.uiUrl}`);

    const curtain = new AbortController();
    const play = async (): Promise<Results> => ({
      releases: await playReleases(stage, specFile, curtain.signal),
      users: await users.stop(),
      drills: await playDrills(stage, curtain.signal),
      backtest: playBacktest(),
    });
    const results = await Promise.race([play(), interrupted]);
    curtain.abort();
    if (typeof results === 'number') return results;

    const passed = wentWell(results);
    answer(flags, { outcome: passed ? 'passed' : 'failed', uiUrl: stage.uiUrl, ...results }, summary(results));
    if (!flags.keep) {
      say(
        'To browse these runs in the web UI, and open their reports: `slipway demo --keep`, or `npm start -- --keep` in a checkout.',
      );
      return passed ? 0 : 1;
    }

    defer(startUsers(gateway.url, REQUESTS_PER_SECOND).stop);
    await writeReports(stage, results);
    const slow = await stage.serve({ version: 'v5', medianMs: 30 });
    say(`\nStill running; Ctrl-C ends it. Temporal web UI: ${stage.uiUrl}\nTry a version that is three times slower:`);
    say(`  slipway release ${specFile} v5 --candidate ${slow.url} --address ${stage.address}`);
    await interrupted;
    return passed ? 0 : 1;
  });
}
