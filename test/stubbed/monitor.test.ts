// A monitor's figures and alerts over a whole period.
import { stubMonitor } from '../support/stub-monitor.mjs';
import { HOUR, MINUTE, stubbedTest } from '../support/stub-temporal.mjs';

const ROUND_MS = 15 * MINUTE;
const ROUNDS = 2 * 96;
/** An outage of a single round is downtime, but no incident. */
const OUTAGES = [
  { from: 10, rounds: 4 },
  { from: 60, rounds: 1 },
  { from: 100, rounds: 12 },
  { from: 160, rounds: 2 },
];
const MAX_EVENTS = 400;

const isDownIn = (round) => OUTAGES.some(({ from, rounds }) => round >= from && round < from + rounds);

/** The number of events in each run of a workflow, from its first run on. */
async function historyLengths(temporal, { workflowId, firstExecutionRunId }) {
  const lengths = [];
  let runId = firstExecutionRunId;
  while (runId) {
    const { events } = await temporal.handle(workflowId, runId).fetchHistory();
    lengths.push(events.length);
    runId = events.at(-1).workflowExecutionContinuedAsNewEventAttributes?.newExecutionRunId;
  }
  return lengths;
}

stubbedTest(
  'a whole period of rounds gives exactly the figures of its outages, in short histories',
  async ({ temporal, expect }) => {
    const monitor = stubMonitor(temporal, { objective: '99.5%', every: '15m', period: '2d' });
    const { runProbes } = temporal.activities;
    temporal.activities.runProbes = async (probes) => {
      // The first call is the monitor's check of its probes, and no round.
      const round = temporal.callsOf('runProbes').length - 2;
      if (round === ROUNDS - 1) await monitor.handle.signal('stop');
      if (isDownIn(round)) monitor.downProbes.add('home');
      else monitor.downProbes.clear();
      return runProbes(probes);
    };
    const started = await monitor.start({ maxEvents: MAX_EVENTS });
    const report = await temporal.result(monitor.handle, { stepMs: HOUR, withinMs: 50 * HOUR });

    const downRounds = 19;
    const upRounds = ROUNDS - downRounds;
    const allowedMs = (ROUNDS * ROUND_MS) / 200;
    const spentMs = downRounds * ROUND_MS;
    expect(report).toMatchObject({
      upMs: upRounds * ROUND_MS,
      downMs: spentMs,
      unknownMs: 0,
      uptime: upRounds / ROUNDS,
      errorRate: downRounds / ROUNDS,
      incidentCount: 3,
      mttrMs: 6 * ROUND_MS,
      mtbfMs: (upRounds * ROUND_MS) / 3,
      errorBudget: { allowedMs, spentMs, remaining: 1 - spentMs / allowedMs },
      verdict: 'breached',
    });
    const incidents = report.incidents.map(({ startedAt, durationMs }) => ({
      from: (Date.parse(startedAt) - Date.parse(report.from)) / ROUND_MS,
      rounds: durationMs / ROUND_MS,
    }));
    expect(incidents).toEqual(OUTAGES.filter(({ rounds }) => rounds > 1).reverse());

    const alertOf = (notice) => notice.alert.split('_')[1];
    const alerts = [...new Set(temporal.notices.map(alertOf))];
    expect(alerts).toEqual(expect.arrayContaining(['incident-1', 'incident-2', 'incident-3', 'burn-1']));
    for (const alert of alerts) {
      const states = temporal.notices.filter((notice) => alertOf(notice) === alert).map(({ state }) => state);
      expect(states, alert).toEqual(['firing', 'resolved']);
    }

    const lengths = await historyLengths(temporal, started);
    expect(lengths.length).toBeGreaterThan(3);
    expect(Math.max(...lengths)).toBeLessThan(2 * MAX_EVENTS);
  },
);
