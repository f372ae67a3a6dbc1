import { expect, test } from 'vitest';
import { compileRules } from '../../src/analysis/diff/rules.js';
import { testRate } from '../../src/analysis/shadow/binomial.js';
import { DifferenceTracker } from '../../src/analysis/shadow/difference-tracker.js';
import { diffFields } from '../../src/analysis/shadow/fields.js';
import { ownVerdict } from '../../src/analysis/shadow/noise.js';
import { Redactor, secretsIn } from '../../src/analysis/shadow/redaction.js';
import { summariseShadow } from '../../src/analysis/shadow/summary.js';
import { RouteTemplates } from '../../src/analysis/shadow/templates.js';
import { seeded } from '../support/helpers.mjs';
import { NOISES, simulateShadow, wrongPrice } from '../support/simulate-shadow.mjs';

const seeds = (count) => Array.from({ length: count }, (_, i) => i + 1);
const reply = (body, type = 'application/json', headers = {}) => ({
  status: 200,
  headers: { 'content-type': type, ...headers },
  body: Buffer.from(typeof body === 'string' ? body : JSON.stringify(body)),
});
const found = (...trackers) =>
  summariseShadow(trackers.map((tracker) => ({ ledger: tracker.view(), lopsided: 0, skipped: {}, uncompared: {} })));
const differing = (path, kind = 'value') => ({ path, kind, direction: 0 });

test('a version with every kind of noise, and no bug, passes', () => {
  for (const seed of seeds(4)) expect(simulateShadow(seed, { noises: Object.keys(NOISES) }).verdict).toBe('pass');
});

test.for([
  ['a price that is wrong in 5% of replies', wrongPrice(0.05), /\$\.items\[\*\]\.price/],
  ['a noisy field that vanishes', (body) => delete body.requestId, /\$\.requestId/],
  [
    'a noisy field that changes type',
    (body) => Object.assign(body, { servedAt: Date.parse(body.servedAt) }),
    /\$\.servedAt/,
  ],
  ['an optional field that is never there', (body) => delete body.hint, /\$\.hint/],
  ['a list of varying length that is always empty', (body) => Object.assign(body, { also: [] }), /\$\.also /],
  [
    'a rarely noisy field that is often wrong',
    (body, random) => random() < 0.3 && Object.assign(body, { stock: 0 }),
    /\$\.stock/,
  ],
])('%s is stopped and named, among every kind of noise', ([, bug, field]) => {
  for (const seed of seeds(4)) {
    const { verdict, reason } = simulateShadow(seed, { noises: Object.keys(NOISES), bug });
    expect({ verdict, reason }).toEqual({ verdict: 'fail', reason: expect.stringMatching(field) });
    expect(reason.replaceAll(new RegExp(field, 'g'), '')).not.toContain('$');
  }
});

test('stable is asked again only where the candidate differs, and seldom once the noise is known', () => {
  expect(simulateShadow(1, { noises: [] })).toMatchObject({ verdict: 'pass', repeats: 0 });
  const { compared, repeats } = simulateShadow(1, { noises: ['ids', 'milliseconds'] });
  expect(repeats / compared).toBeLessThan(0.03);
});

test('mismatches within the limit pass, and a limit of zero allows none', () => {
  const run = (maxMismatch) =>
    simulateShadow(1, { noises: ['ids'], perSecond: 100, bug: wrongPrice(0.02), shadow: { maxMismatch } }).verdict;
  expect(run(10)).toBe('pass');
  expect(run(0)).toBe('fail');
  expect(simulateShadow(1, { noises: ['ids'], shadow: { maxMismatch: 0 } }).verdict).toBe('pass');
});

test('a rate right at its limit is seldom failed and seldom passed, however often it is looked at', () => {
  const limits = { passAt: 20, tolerance: { looseness: 1 } };
  const ends = seeds(400).map((seed) => {
    const random = seeded(seed);
    let bad = 0;
    for (let of = 1; of <= 3000; of++) {
      bad += random() < 0.02 ? 1 : 0;
      const { harm, safety } = of % 10 ? {} : testRate({ bad, possiblyBad: 0, of }, 0.02, limits, 1);
      if (harm >= 20 || safety >= 1) return harm >= 20 ? 'fail' : 'pass';
    }
    return 'neither';
  });
  for (const end of ['fail', 'pass']) expect(ends.filter((one) => one === end).length / 400).toBeLessThan(0.07);
});

test('a reply that is wrong in many fields is one mismatch, and a later verdict holds for earlier replies', () => {
  const tracker = new DifferenceTracker(0);
  const id = differing('$.id');
  const wrong = Array.from({ length: 20 }, (_, i) => differing(`$.f${i}`));
  for (let i = 0; i < 100; i++) tracker.record('GET /', true, i < 20 ? [id, ...wrong] : [id]);
  expect(found(tracker).step).toMatchObject({ compared: 100, mismatched: 0, undecided: 100 });
  for (let i = 0; i < 20; i++) tracker.recordRepeat('GET /', [id, ...wrong], [id]);
  expect(found(tracker).step).toMatchObject({ compared: 100, mismatched: 20, undecided: 0 });
});

test('replicas pool what they have learned', () => {
  const trackers = [new DifferenceTracker(0), new DifferenceTracker(0)];
  trackers[1].record('GET /', true, [differing('$.other')]);
  for (const tracker of trackers) {
    for (let i = 0; i < 10; i++) {
      tracker.record('GET /', true, [differing('$.price')]);
      tracker.recordRepeat('GET /', [differing('$.price')], []);
      tracker.record('GET /', true, []);
    }
  }
  expect(found(trackers[0]).step.mismatched).toBe(0);
  expect(found(...trackers).step.mismatched).toBe(20);
});

test('a write is never repeated, so only what reads have shown to be noise is discounted in it', () => {
  const tracker = new DifferenceTracker(0);
  for (let i = 0; i < 5; i++) {
    tracker.record('GET /orders/{n}', true, [differing('$.at')]);
    tracker.recordRepeat('GET /orders/{n}', [differing('$.at')], [differing('$.at')]);
  }
  expect(tracker.record('POST /orders', false, [differing('$.at')])).toBe('noise');
  expect(tracker.record('POST /orders', false, [differing('$.at'), differing('$.total')])).toBe('mismatch');
});

test('one changing line of a page does not hide a wrong one', () => {
  const page = (stamp, price) => reply(`<h1>Kettle</h1>\n<p>${price}</p>\n<!-- ${stamp} -->\n`, 'text/html');
  const tracker = new DifferenceTracker(0);
  const between = (a, b) => diffFields(a, b, compileRules()).differences;
  for (let i = 0; i < 20; i++) {
    tracker.record('GET /', true, between(page(1, 10), page(2, 12)));
    tracker.recordRepeat('GET /', between(page(1, 10), page(2, 12)), between(page(1, 10), page(3, 10)));
  }
  expect(found(tracker).summary.fields.map(({ path, verdict }) => [path, verdict])).toEqual([
    ['body p (text)', 'mismatch'],
    ['body (comment)', 'noise'],
  ]);
});

/**
 * Returns the counts and the wrong fields after 300 requests, all of them repeated. `make(isCandidate, random)` gives a
 * reply.
 */
function learned(make) {
  const tracker = new DifferenceTracker(0);
  const random = seeded(7);
  for (let i = 0; i < 300; i++) {
    const first = make(false, random);
    const { differences } = diffFields(first, make(true, random), compileRules());
    tracker.record('GET /', true, differences);
    tracker.recordRepeat(
      'GET /',
      differences,
      diffFields(first, make(false, random), compileRules({}, true)).differences,
    );
  }
  const { step, summary } = found(tracker);
  return { ...step, wrong: summary.fields.filter(({ verdict }) => verdict === 'mismatch').map(({ path }) => path) };
}

test.for([0, 1])('on a page of one line, between lists of varying length, a price that is off by %s', (off) => {
  const items = (random) =>
    Array.from({ length: 30 * random() }, () => `<li>${Math.floor(99 * random())}</li>`).join('');
  const page = (isCandidate, random) =>
    reply(`${items(random)}<p class="price">${10 + off * isCandidate}</p>${items(random)}`, 'text/html');
  const result = learned(page);
  expect(result).toMatchObject({ mismatched: 300 * off, wrong: off ? ['body p.price (text)'] : [] });
  if (!off) expect(result.undecided).toBeLessThan(30);
});

test('keys that are random words are noise, and a wrong order beside one noisy item is not', () => {
  const word = (random) => Array.from({ length: 8 }, () => 'ghijklmnop'[Math.floor(10 * random())]).join('');
  expect(learned((_, random) => reply({ stock: { [`sku_${word(random)}`]: 1 } })).mismatched).toBe(0);
  expect(learned((isCandidate, random) => reply([...(isCandidate ? 'ba' : 'ab'), word(random)])).wrong).toEqual(['$']);
});

test('endless routes and fields take bounded room, in the gateway and in the summary', () => {
  const tracker = new DifferenceTracker(3);
  const templates = new RouteTemplates();
  const random = seeded(1);
  const word = () => Array.from({ length: 7 }, () => 'abcdefghijklmnopqrstuvwxyz'[Math.floor(26 * random())]).join('');
  const example = { stable: 'x'.repeat(62), candidate: 'y'.repeat(62) };
  for (let i = 0; i < 20_000; i++) {
    const differences = [0, 1].map(() => ({ ...differing(`$.${word()}.${word()}`), example }));
    tracker.record(
      templates.templateFor('GET', `/${word()}/${word()}/${word()}`),
      i % 2 === 0,
      differences,
      'z'.repeat(36),
    );
  }
  expect(JSON.stringify(tracker.view()).length).toBeLessThan(1_000_000);
  const { step, summary } = found(tracker);
  expect(JSON.stringify(summary).length).toBeLessThan(20_000);
  expect(step.mismatched + step.undecided).toBe(20_000);
});

test.for([
  ['/users/42', '/users/{n}'],
  ['/v2/users/0b1c5f7e-3d52-4a6b-9c3e-5b1f0a7d9e11/orders/', '/v2/users/{id}/orders'],
  ['/invite/ann@shop.test', '/invite/{id}'],
  ['/orders/ORD-20931;jsessionid=ab', '/orders/{id}'],
  ['/oauth2/s3/utf8', '/oauth2/s3/utf8'],
  ['/people/ann/posts', '/people/{who}/posts'],
])('%s is grouped as %s', ([path, template]) => {
  expect(new RouteTemplates(['/people/{who}/posts']).templateFor('GET', path)).toBe(`GET ${template}`);
});

test('examples show the values that differ, and no credential, cookie or listed field', () => {
  const secrets = secretsIn(
    [
      ['Authorization', 'Bearer s3cr3t-abc'],
      ['Cookie', 'a=1; uid=hunter22; sess=s%3AAb3dEf9h'],
      ['Proxy-Authorization', `Basic ${btoa('bob:Tiger2pw')}`],
    ],
    '?api_key=zzzzzz9',
  );
  const shown = (a, b, type, headers = []) => {
    const options = { redactor: new Redactor(['address', '$.people[*].born']), secrets };
    const { differences } = diffFields(reply(a, type, headers[0]), reply(b, type, headers[1]), compileRules(), options);
    return Object.fromEntries(differences.map(({ path, example }) => [path, example.candidate]));
  };
  const body = (n) => ({
    price: n,
    author: `Writer ${n}`,
    accessToken: `t${n}`,
    user: { password: n, address: { street: `${n} High Street` } },
    people: [{ born: 1990 + n }],
    echo: `${n} s3cr3t-abc`,
    again: `uid ${n} hunter22`,
    decoded: `s:Ab3dEf9h ${n}`,
    basic: `bob:Tiger2pw ${n}`,
    mail: `${n} christopher.alexander.montgomery@shop.test`,
    words: `/reset${n}?code=purple-tiger-lamp`,
    slug: `stainless-electric-kettle ${n}`,
    third: `zzzzzz9${n}`,
    contact: `${n} ann@shop.test`,
    link: `/next?code=abc${n}`,
    card: `4111 1111 1111 111${n}`,
    opaque: `eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.abcdef${n}`,
    long: `${'a '.repeat(500)}${n}${' b'.repeat(500)}`,
    whole: n === 1 ? 'none' : { all: 'of it' },
  });
  expect(shown(body(1), body(2))).toEqual({
    '$.price': '2',
    '$.author': '"Writer 2"',
    '$.accessToken': '[redacted]',
    '$.user.password': '[redacted]',
    '$.user.address.street': '[redacted]',
    '$.people[*].born': '[redacted]',
    '$.echo': '[redacted]',
    '$.again': '[redacted]',
    '$.decoded': '[redacted]',
    '$.basic': '[redacted]',
    '$.mail': '"2 •••"',
    '$.words': '"/reset2?code=•••"',
    '$.slug': '"stainless-electric-kettle 2"',
    '$.third': '[redacted]',
    '$.contact': '"2 •••"',
    '$.link': '"/next?code=•••"',
    '$.card': '"•••"',
    '$.opaque': '"•••"',
    '$.long': `"…${'a '.repeat(10)}2${' b'.repeat(19)}…"`,
    '$.whole': '(an object with 1 key)',
  });
  const page = (n) =>
    `<b>${n}</b><input name="csrf" value="${n}">${' '.repeat(99)}<dt>Address</dt><dd>${n} High Street</dd>`;
  expect(shown(page(1), page(2), 'text/html', [{ location: '/a?state=1' }, { location: '/a?state=2' }])).toEqual({
    'header location': '/a?state=•••',
    'body b (text)': '<b>2</b>',
    'body input=csrf (@value)': '<input name="csrf" value="[redacted]">',
    'body dd (text)': '[redacted]',
  });
});

test('the 300th field that differs needs more repeats to be a mismatch than the first, so that false alarms do not add up', () => {
  const counts = { path: '$.a', kind: 'value', up: 0, down: 0, varied: 0 };
  const verdictAfter = (repeats, id) => ownVerdict({ ...counts, id, count: repeats, repeats });
  expect([verdictAfter(18, 0), verdictAfter(18, 299), verdictAfter(27, 299)]).toEqual([
    'mismatch',
    'undecided',
    'mismatch',
  ]);
});
