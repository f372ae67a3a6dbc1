import { expect, test } from 'vitest';
import { CheckRecord, judgeCheck } from '../../src/availability/check.js';
import { rollUp } from '../../src/availability/health.js';
import { tiersOf } from '../../src/availability/monitor/burn-rate.js';
import { addRound, newMonitor, trackBlindness } from '../../src/availability/monitor/state.js';
import { monitorStatus, monitorWarnings } from '../../src/availability/monitor/status.js';
import { parseSpec } from '../../src/index.js';
import { seeded } from '../support/basics.mjs';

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

/** `isUp(minute)` gives nothing for a minute in which no worker ran. */
function watch(minutes, isUp, availability) {
  const [settings, state, alerts] = [settingsOf(availability), newMonitor('m', 0), []];
  for (let minute = 0; minute < minutes; minute++) {
    const up = isUp(minute);
    if (up === undefined) continue;
    for (const { key, state: how, severity } of addRound(state, settings, rollUp([component(up)]), minute * MINUTE))
      alerts.push([minute, key, severity, how].filter((part) => part !== undefined).join(' '));
  }
  return { state, alerts, status: monitorStatus('s', settings, state) };
}

test('burn factors come from the period, and an objective too low to alert on is warned of', () => {
  const factors = (period) => tiersOf(settingsOf({ period })).map(({ factor }) => factor);
  expect([factors('30d'), factors('7d')]).toEqual([
    [14.4, 6, 3, 1],
    [3.36, 1.4],
  ]);
  expect(monitorWarnings(settingsOf({ objective: 90 }))).toEqual([
    expect.stringMatching(/no burn-rate alert can fire over 1h$/),
  ]);
  expect(monitorWarnings(settingsOf())).toEqual([]);
});

test('one failed probe pages nobody, and an outage opens and resolves each alert once', () => {
  expect(watch(200, (minute) => minute !== 100).alerts).toEqual([]);
  const { alerts, status } = watch(1000, (minute) => minute < 100 || minute >= 110);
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
  const { status } = watch(100, (minute) => (minute >= 10 && minute < 60 ? undefined : true), { period: '100m' });
  expect(status).toMatchObject({
    upMs: 50 * MINUTE,
    downMs: 0,
    unknownMs: 50 * MINUTE,
    uptime: 1,
    verdict: 'on-track',
  });
  expect(watch(100, () => true, { period: '100m' }).status.verdict).toBe('met');
});

test('a monitor that cannot run its probes says so once, and once more when it can', () => {
  const state = newMonitor('m', 0);
  const alerts = [...'x.xxxxx..'].flatMap((round, i) =>
    trackBlindness(state, round === 'x' ? 'no secret' : undefined, i).map((alert) => [i, alert.key, alert.state]),
  );
  expect(alerts).toEqual([
    [4, 'blind-2', 'firing'],
    [7, 'blind-2', 'resolved'],
  ]);
});

test('an outage leaves the figures with its period', () => {
  const isUp = (minute) => minute >= 10;
  expect(watch(60, isUp, { period: '1h' }).status).toMatchObject({ verdict: 'breached', incidentCount: 1 });
  expect(watch(70, isUp, { period: '1h' }).status).toMatchObject({
    verdict: 'met',
    incidentCount: 0,
    errorBudget: { remaining: 1 },
  });
});

test('a service that flaps keeps the state small and the totals exact', () => {
  const [random, minutes] = [seeded(3), 5000];
  const ups = Array.from({ length: minutes }, () => random() < 0.6);
  const { state, status } = watch(minutes, (minute) => ups[minute]);
  expect([status.upMs, status.unknownMs]).toEqual([MINUTE * ups.filter(Boolean).length, 0]);
  expect([state.spans.length, JSON.stringify(state).length < 200_000]).toEqual([1500, true]);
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
  expect([judged(() => component(true), true).outcome, judged(undefined, false, 0).outcome]).toEqual([
    'inconclusive',
    'inconclusive',
  ]);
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
