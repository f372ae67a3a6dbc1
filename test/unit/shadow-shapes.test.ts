import { expect, test } from 'vitest';
import { compileRules } from '../../src/analysis/diff/rules.js';
import { templateOf } from '../../src/analysis/endpoints/segments.js';
import { DifferenceTracker } from '../../src/analysis/shadow/difference-tracker.js';
import { diffFields } from '../../src/analysis/shadow/fields.js';
import { addFieldCounts, emptyFieldCounts, fieldVerdict } from '../../src/analysis/shadow/noise.js';
import { summariseShadow } from '../../src/analysis/shadow/summary.js';
import { RouteTemplates } from '../../src/analysis/shadow/templates.js';
import { findWrongEndpoints } from '../../src/analysis/shadow/wrong-endpoints.js';
import { DeclaredEndpoints } from '../../src/common/declared-endpoints.js';
import { matchesEndpoint } from '../../src/common/endpoints.js';
import { seeded } from '../support/helpers.mjs';
import { tokenOf } from '../support/shadow-faults.mjs';

const BASE64 = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/';
const [RULES, NOISE_RULES] = [compileRules(), compileRules({}, true)];
const reply = (body) => ({
  status: 200,
  headers: { 'content-type': 'application/json' },
  body: Buffer.from(JSON.stringify(body)),
});
const found = (tracker) => summariseShadow([{ ledger: tracker.view(), lopsided: 0, skipped: {}, uncompared: {} }]);

/** Compares `count` pairs of bodies, and repeats those that the tracker asks for. Each side is `(random, nth) => body`. */
function track(stable, candidate, count = 120, tracker = new DifferenceTracker(1)) {
  const random = seeded(3);
  for (let nth = 0; nth < count; nth++) {
    const first = reply(stable(random, nth));
    const between = (body, rules) => diffFields(first, reply(body), rules, undefined, singledOut).differences;
    const singledOut = tracker.singledOutIn('GET /');
    const differences = between(candidate(random, nth), RULES);
    tracker.record('GET /', true, differences);
    if (tracker.repeatNeed('GET /', differences, random()) === 'none') continue;
    tracker.recordRepeat('GET /', differences, between(stable(random, nth + 50), NOISE_RULES));
  }
  const { step, summary } = found(tracker);
  return { ...step, wrong: summary.fields.filter(({ verdict }) => verdict === 'mismatch') };
}

const hex = (random) => tokenOf(random);
const uuid = (random) => [8, 4, 4, 4, 12].map((length) => tokenOf(random, length)).join('-');
const time = (_, nth) => 1.8e12 + 37 * nth;
const iso = (_, nth) => new Date(time(_, nth)).toISOString();

test.for([
  ['empty', hex, () => ''],
  ['empty', (random) => `req_${hex(random)}`, () => 'req_'],
  ['empty', (random) => `a=${hex(random)}&b=${hex(random)}`, (random) => `a=${hex(random)}&b=`],
  ['does not vary', hex, () => 'ab12'.repeat(8)],
  ['does not vary', hex, (_, nth) => ['ab12', 'cd34'][nth % 2].repeat(8)],
  ['does not vary', iso, () => iso(0, -1)],
  ['does not vary', (random) => Math.floor(100 * random()), () => 42],
  ['a word for no value', hex, () => 'undefined'],
  ['shorter text', hex, (random) => tokenOf(random, 8)],
  ['lower-case hex digits', (random) => tokenOf(random, 32, BASE64), hex],
  ['other text', uuid, hex],
  ['an ISO time with no zone', iso, (_, nth) => iso(_, nth).slice(0, -1)],
  ['a time in seconds', time, (_, nth) => Math.floor(time(_, nth) / 1000)],
  ['a far larger number', (random) => 50 + random(), (random) => 5000 + random()],
  ['a negative number', (random) => random(), (random) => -random()],
])('a noisy value that becomes "%s" is a mismatch (%#)', ([becomes, stable, candidate]) => {
  const { wrong } = track(stable, candidate);
  expect(wrong).toMatchObject([{ kind: 'shape', examples: [{ candidate: `(${becomes})` }] }]);
});

test.for([
  ['UUIDs', uuid],
  ['short hex ids', (random) => tokenOf(random, 6)],
  ['base64 of any length', (random) => tokenOf(random, 4 + 40 * random(), BASE64)],
  ['numbers of any size and sign', (random) => Math.round(10 ** (8 * random())) * (random() < 0.2 ? -1 : 1)],
  ['times on a clock that is behind', iso, (_, nth) => iso(_, nth - 900)],
  ['a counter that starts again', (_, nth) => 5e6 + nth, (_, nth) => nth],
  ['a counter in an id', (_, nth) => `blue-${5e6 + nth}`, (_, nth) => `candidate-${nth}`],
  ['a counter on each of four instances', (_, nth) => 1e6 * (1 + (nth % 4)) + nth, (_, nth) => nth],
  ['the names of 40 hosts, against one', (random) => `web-${Math.floor(40 * random())}-x`, () => 'web-new-x'],
])('%s stay noise', ([, stable, candidate = stable]) => {
  const { wrong, undecided } = track(stable, candidate, 300);
  expect(wrong).toEqual([]);
  expect(undecided).toBeLessThan(3);
});

test('a reply that differs in more places than can be told apart is never noise', () => {
  const tracker = new DifferenceTracker(0);
  const list = (value) => reply(Array.from({ length: 50_002 }, (_, i) => value + i / 1e5));
  const { differences } = diffFields(list(1), list(2), RULES);
  tracker.record('GET /', true, differences);
  for (let i = 0; i < 5; i++) tracker.recordRepeat('GET /', differences, differences);
  expect(found(tracker).summary.fields).toMatchObject([
    { path: '(too many fields)', verdict: 'undecided' },
    { path: '$[*]', verdict: 'noise' },
  ]);
});

test('a wrong key that may be personal is named by a hash', () => {
  const body = (wrong) => (random) => ({ 'ann@shop.test': wrong, 'bob@shop.test': random() });
  expect(track(body(1), body(2)).wrong).toMatchObject([{ path: expect.stringMatching(/^\$\["#\w+"\]$/) }]);
});

test('of services with 100 endpoints that each toss a coin, under 5% are ever failed for one of them', () => {
  const failed = Array.from({ length: 100 }, (_, seed) => {
    const random = seeded(seed + 1);
    const fields = Array.from({ length: 100 }, (_, i) =>
      Object.assign(emptyFieldCounts('$.heads', 'value'), {
        group: { route: `GET /${i}`, repeatable: true, compared: 0 },
      }),
    );
    for (let round = 1; round <= 20; round++) {
      for (const field of fields) {
        field.group.compared++;
        if (random() < 0.5) addFieldCounts(field, { count: 1, repeats: 1, varied: Number(random() < 0.5) });
        field.verdict = fieldVerdict(field, true, undefined);
      }
      if (findWrongEndpoints(fields, 100 * round, 0.01, { failAt: 20 }).wrong.length > 0) return true;
    }
    return false;
  });
  expect(failed.filter(Boolean).length).toBeLessThan(5);
});

test.for([
  ['7.json', '{n}.json'],
  ['123456.JSON', '{n}.json'],
  ['7.tar.gz', '{n}.tar.gz'],
  ['7.json;jsessionid=ab', '{n}.json'],
  ['0b1c5f7e-3d52-4a6b-9c3e-5b1f0a7d9e11.pdf', '{id}.pdf'],
  ['app.3f9a1c2b.js', '{id}.js'],
  ['page-7.html', '{id}.html'],
  ['7:cancel', '{n}:cancel'],
  ['7-blue-kettle', '{id}'],
  ['7,8', '{id}'],
  ['12345.smith', '{id}'],
  ['index.json', 'index.json'],
  ['oauth2.json', 'oauth2.json'],
  ['items:batchGet', 'items:batchGet'],
  ['v1.2', 'v1.2'],
])('the segment %s is named %s, in the shadow and in the gate', ([segment, name]) => {
  expect(new RouteTemplates().templateFor('GET', `/a/${segment}`)).toBe(`GET /a/${name}`);
  expect(templateOf(segment)).toBe(name);
});

test('a parameter with a suffix, in a pattern or a template, fits only segments with that suffix', () => {
  for (const [segment, fits] of [
    ['7.json', true],
    ['kettle.json', true],
    ['7.xml', false],
    ['.json', false],
  ]) {
    expect(matchesEndpoint('/a/{id}.json', `GET /a/${segment}`)).toBe(fits);
    expect(new DeclaredEndpoints(['/a/{id}.json']).find('GET', ['a', segment]) !== undefined).toBe(fits);
    expect(new RouteTemplates(['/a/{sku}.json']).templateFor('GET', `/a/${segment}`) === 'GET /a/{sku}.json').toBe(
      fits,
    );
  }
});
