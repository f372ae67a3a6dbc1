import { expect, test } from 'vitest';
import { createRegistry } from '../../activities/registry.js';
import { judgeClock, offsetOf } from '../../src/doctor/clocks.js';
import { passed, problem, reportOf, skipped } from '../../src/doctor/findings.js';
import { problemFrom } from '../../src/doctor/remedies.js';
import { whateverTheSides } from '../../src/doctor/sides.js';
import { judgeTraffic } from '../../src/doctor/traffic.js';
import { parseSpec } from '../../src/index.js';
import { estimateTimes } from '../../src/release/estimate.js';
import { doctorLines } from '../../src/report/doctor.js';
import { planDoctor } from '../../src/runtime/client/doctor/plan.js';

const ROUTER = { check: 'router' } as const;
const GATEWAY = { gateway: { admin: ['http://127.0.0.1:9901'] } };
const planOf = (spec, request = {}) =>
  planDoctor({ spec: parseSpec({ service: 'shop', ...spec }), ...request }, 1000, createRegistry());

test.for([
  [
    'nginx has no zone; add `zone shop 64k;` to the upstream',
    'nginx has no zone',
    'add `zone shop 64k;` to the upstream',
  ],
  [
    "grpc.methods lists a.B/C, which stable's schema lacks; it has, for example, a.B/D",
    /a.B\/D$/,
    /^list only .* unary/,
  ],
  ['grpc.methods lists a.B/C, which is a stream, and streams are never copied', /stream/, /^list only .* unary/],
  ['in release.shadow, no gRPC call is copied: list the methods that only read', /copied/, /^add .* grpc.methods/],
  ['it failed (a; use b)', 'it failed (a; use b)', /^change the route/],
  [
    'AWS forbids it: the permission elb:Describe is needed (no; set x)',
    /^AWS .*set x\)$/,
    /^allow elb:Describe in the IAM/,
  ],
  ['x cannot be reached (ENOTFOUND)', /ENOTFOUND/, /must resolve on the worker/],
  ['x cannot be reached (DEPTH_ZERO_SELF_SIGNED_CERT)', /CERT/, /NODE_EXTRA_CA_CERTS/],
  ['it said \u001b[2J\nthis', 'it said  [2J this', /^change the route/],
])('the remedy of %j', ([text, message, remedy]) => {
  const found = problemFrom(ROUTER, text as string);
  expect(found.message).toMatch(message);
  expect(found.remedy).toMatch(remedy);
});

test('a slow answer never makes up an offset between clocks', () => {
  const offsets = [500, 30_000, 70_000].map((time) => offsetOf({ before: 1000, time, after: 60_000 }));
  expect(offsets).toEqual([-500, 0, 10_000]);
  expect([1999, -2000, 30_000].map((ms) => judgeClock('worker', ms).status)).toEqual(['passed', 'warning', 'problem']);
});

test('while stable is not known, only a problem that arises on either side counts', () => {
  const [a, b, fine] = [[problem(ROUTER, 'a', 'x')], [problem(ROUTER, 'b', 'x')], [passed(ROUTER, 'fine')]];
  const standIn = [problem(ROUTER, 'no series for {instance="stand-in"}', 'x')];
  expect(whateverTheSides(ROUTER, [a, a])).toEqual(a);
  expect(whateverTheSides(ROUTER, [a, b])).toMatchObject([
    { status: 'problem', message: expect.stringMatching(/a; or b$/) },
  ]);
  for (const results of [[a, fine], [fine, a], [fine, fine], [standIn]]) {
    expect(whateverTheSides(ROUTER, results)).toMatchObject([{ status: 'skipped' }]);
  }
});

test('traffic is a problem only if a step would time out, and a warning if it would be slow', () => {
  const statusAt = (perSecond, timeout) => {
    const [plan] = planOf({ traffic: GATEWAY, release: { timeout } }).plan.releases;
    return judgeTraffic(
      { check: 'traffic' },
      plan,
      perSecond === undefined ? undefined : estimateTimes(plan, perSecond),
    ).status;
  };
  const statuses = [statusAt(200, '30m'), statusAt(3, '1h'), statusAt(3, '1m'), statusAt(undefined, '1m')];
  expect(statuses).toEqual(['passed', 'warning', 'problem', 'skipped']);
});

test('a plan needs no version, candidate or image, and keeps no stand-in that could be called', () => {
  const backends = ['http://127.0.0.1:1', 'http://127.0.0.1:2'];
  const order = [
    { name: 'a' },
    { name: 'b', traffic: { gateway: { admin: ['http://127.0.0.1:9902'] } } },
    {
      name: 'c',
      traffic: { gateway: { ...GATEWAY.gateway, backends } },
      workload: { asg: { region: 'eu-west-1', groups: ['x', 'y'] } },
    },
  ];
  const { plan, findings } = planOf({ traffic: GATEWAY, waves: { order } }, { candidate: [`b=${backends[0]}`] });
  expect(findings).toMatchObject([{ status: 'passed' }]);
  expect(plan.releases.map(({ candidate, image }) => [candidate, image])).toEqual([
    [[], undefined],
    [[backends[0]], undefined],
    [[], undefined],
  ]);
});

test('a spec with nothing to run is a problem, and one with only probes has no release to check', () => {
  expect(planOf({}).findings[0]).toMatchObject({
    status: 'problem',
    message: expect.stringContaining('no traffic section'),
  });
  const { plan, findings } = planOf({ probes: { db: { tcp: { host: 'db', port: 5432 } } } });
  expect([plan.releases, findings.map(({ status }) => status)]).toEqual([[], ['passed', 'passed']]);
});

test('each secret is found once, and a label that is called secret is none', () => {
  const prometheus = {
    url: 'http://127.0.0.1:9090',
    labels: { secret: 'no' },
    headers: { authorization: { secret: 'A' } },
  };
  const notify = [{ slack: { url: { secret: 'B' } } }, { teams: { url: { secret: 'B' } } }];
  expect(planOf({ traffic: GATEWAY, metrics: { prometheus }, notify }).plan.secrets).toEqual([
    { secret: 'A', path: 'metrics.prometheus.headers.authorization' },
    { secret: 'B', path: 'notify[0].slack.url' },
  ]);
});

test('the text gives each cause once, with its remedy, and says what did not run', () => {
  const report = reportOf('shop', [
    problem({ check: 'drills', subject: 'kill' }, 'the gateway is away', 'start it'),
    problem(ROUTER, 'the gateway is away', 'start it'),
    skipped({ check: 'traffic' }, 'no rate is told', 'look yourself'),
    passed({ check: 'spec' }, 'it is valid'),
  ]);
  expect(doctorLines(report)).toEqual([
    'Problem  router: the gateway is away',
    '         To mend it: start it',
    '',
    'Not run  traffic: no rate is told',
    '         To mend it: look yourself',
    'Not run  drills (kill): blocked by the problem with router',
    '',
    'shop: 1 problem, 2 checks not run, 1 passed.',
  ]);
});
