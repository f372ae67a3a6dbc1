import { expect, test } from 'vitest';
import { CheckRecord, judgeCheck } from '../../src/availability/check.js';
import { aggregateHealth } from '../../src/availability/health.js';
import { burnRateRules } from '../../src/availability/monitor/burn-rate.js';
import { newMonitor } from '../../src/availability/monitor/state.js';
import { monitorStatus, monitorWarnings } from '../../src/availability/monitor/status.js';
import { addMissedRound, addRound } from '../../src/availability/monitor/transitions.js';
import { parseSpec } from '../../src/index.js';
import { seeded } from '../support/helpers.mjs';

const MINUTE = 60_000;
const settingsOf = (availability) =>
  parseSpec({ service: 's', availability: { every: '1m', ...availability } }).availability;
const component = (up, ms = 5) => ({
  name: 'home',
  status: up ? 'UP' : 'DOWN',
  critical: true,
  ms,
  detail: up ? undefined : 'answered 500',
});

/** Runs a monitor with one round a minute. `isUp(minute)` returns undefined for a minute in which no worker ran. */
function runMonitor(minutes, isUp, availability) {
  const settings = settingsOf(availability);
  const alerts = [];
  let state = newMonitor('m', 0);
  for (let minute = 0; minute < minutes; minute++) {
    const up = isUp(minute);
    if (up === undefined) continue;
    const next = addRound(state, settings, aggregateHealth([component(up)]), minute * MINUTE);
    state = next.state;
    for (const { key, state: how, severity } of next.alerts)
      alerts.push([minute, key, severity, how].filter((part) => part !== undefined).join(' '));
  }
  return { state, alerts, status: monitorStatus('s', settings, state) };
}

test('burn factors come from the period, and an objective too low to alert on is warned of', () => {
  const factors = (period) => burnRateRules(settingsOf({ period })).map(({ factor }) => factor);
  expect(factors('30d')).toEqual([14.4, 6, 3, 1]);
  expect(factors('7d')).toEqual([3.36, 1.4]);
  expect(monitorWarnings(settingsOf({ objective: 90 }))).toEqual([
    expect.stringMatching(/no burn-rate alert can fire over 1h$/),
  ]);
  expect(monitorWarnings(settingsOf())).toEqual([]);
});

test('one failed probe pages nobody, and an outage opens and resolves each alert once', () => {
  expect(runMonitor(200, (minute) => minute !== 100).alerts).toEqual([]);
  const { alerts, status } = runMonitor(1000, (minute) => minute < 100 || minute >= 110);
  expect(alerts).toEqual([
    '101 incident-1 firing',
    '102 burn-1 page firing',
    '104 burn-2 ticket firing',
    '111 incident-1 resolved',
    '139 burn-1 page resolved',
    '469 burn-2 ticket resolved',
  ]);
  expect(status).toMatchObject({ uptime: 0.99, mttrMs: 10 * MINUTE, mtbfMs: 990 * MINUTE, verdict: 'at-risk' });
});

test('time when no worker ran is unknown, and too much of it keeps an objective from being met', () => {
  const { status } = runMonitor(100, (minute) => (minute >= 10 && minute < 60 ? undefined : true), { period: '100m' });
  expect(status).toMatchObject({
    upMs: 50 * MINUTE,
    downMs: 0,
    unknownMs: 50 * MINUTE,
    uptime: 1,
    verdict: 'on-track',
  });
  expect(runMonitor(100, () => true, { period: '100m' }).status.verdict).toBe('met');
});

test('a monitor that cannot run its probes says so once, and once more when it can', () => {
  const settings = settingsOf();
  const alerts = [];
  let state = newMonitor('m', 0);
  for (const [i, round] of [...'x.xxxxx..'].entries()) {
    const next =
      round === 'x'
        ? addMissedRound(state, 'no secret', i)
        : addRound(state, settings, aggregateHealth([component(true)]), i);
    state = next.state;
    alerts.push(...next.alerts.map((alert) => `${i} ${alert.key} ${alert.state}`));
  }
  expect(alerts).toEqual(['4 blind-2 firing', '7 blind-2 resolved']);
});

test('an outage leaves the figures with its period', () => {
  const isUp = (minute) => minute >= 10;
  expect(runMonitor(60, isUp, { period: '1h' }).status).toMatchObject({ verdict: 'breached', incidentCount: 1 });
  expect(runMonitor(70, isUp, { period: '1h' }).status).toMatchObject({
    verdict: 'met',
    incidentCount: 0,
    errorBudget: { remaining: 1 },
  });
});

test('a service that flaps keeps the state small and the totals exact', () => {
  const random = seeded(3);
  const minutes = 5000;
  const ups = Array.from({ length: minutes }, () => random() < 0.6);
  const { state, status } = runMonitor(minutes, (minute) => ups[minute]);
  expect(status).toMatchObject({ upMs: MINUTE * ups.filter(Boolean).length, unknownMs: 0 });
  expect(state.spans).toHaveLength(1500);
  expect(state.incidents.filter(({ cause }) => cause)).toHaveLength(50);
  expect(JSON.stringify(state).length).toBeLessThan(200_000);
});

test('a check judges uptime, errors and latency, and passes nothing that it did not measure', () => {
  const settings = settingsOf({ objective: 99, latency: { p99: '100ms' } });
  const judged = (sample, cutShort = false, count = 1000) => {
    const record = new CheckRecord(10_000, 1000, true);
    for (let i = 0; i < count; i++) record.add(10 * i, sample(i));
    return judgeCheck(settings, record, 10_000, cutShort);
  };
  expect(judged((i) => component(i % 100 > 0))).toMatchObject({ outcome: 'passed', errorRate: 0.01, uptime: 1 });
  expect(judged((i) => component(i >= 100)).reason).toBe(
    'uptime is 90%; the limit is 99%; error rate is 10% (100 of 1,000); the limit is 1%',
  );
  expect(judged((i) => component(true, i < 11 ? 500 : 5)).reason).toMatch(
    /^p99 latency is (49\d|500) ms; the limit is 100 ms$/,
  );
  expect(judged(() => component(true), true).outcome).toBe('inconclusive');
  expect(judged(undefined, false, 0).outcome).toBe('inconclusive');
});

const probes = { home: { http: { url: 'http://127.0.0.1:1' } } };
const drill = { probes: ['home'], fault: { gateway: { effect: 'refuse' } } };
test.for([
  [{ probes: { a: {} } }, /probes\.a .*one of http, tcp/],
  [
    { probes: { a: { postgres: { url: 'postgres://app:hunter2@db/shop' } } } },
    /^(?!.*hunter2).*must not hold a password/,
  ],
  [{ probes: { a: { http: { url: 'http://a', certificateValidFor: '7d' } } } }, /needs an https URL/],
  [{ probes, drills: { d: { ...drill, probes: ['hom'] } } }, /there is no probe "hom"; there are: home/],
  [{ probes, drills: { d: { ...drill, expect: { failoverWithin: '1m' } } } }, /leaves too little of the duration/],
  [{ probes, drills: { d: { ...drill, fault: { gateway: { effect: 'delay' } } } } }, /delay is required/],
  [
    { probes, drills: { d: { ...drill, fault: { command: { inject: 'rm x', undo: ['true'] } } } } },
    /a list of the program/,
  ],
  [{ availability: { objective: 0.999 } }, /must be a percentage such as 99.9%/],
  [{ availability: { objective: '100%' } }, /must be below 100%/],
  [{ budgets: { op: { limit: '100ms', reserve: '100ms', chain: ['a'] } } }, /leaves nothing of the limit/],
  [{ budgets: { op: { limit: '1s', split: 'measured', chain: ['a'] } } }, /needs a histogram for a/],
  [{ release: { budgets: ['op'] } }, /there is no budget "op"/],
])('a spec is refused with its cause: %j', ([sections, cause]) => {
  expect(() => parseSpec({ service: 's', ...sections })).toThrow(cause);
});
