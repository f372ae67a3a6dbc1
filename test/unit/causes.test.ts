// How differences are named, grouped by cause, ignored for good and accepted, from real replies through the real tracker.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { scopeOf, withoutAccepted } from '../../src/analysis/causes/accepted.js';
import { causesOf } from '../../src/analysis/causes/causes.js';
import { compileRules } from '../../src/analysis/diff/rules.js';
import { combineResults, fail } from '../../src/analysis/gate/verdict.js';
import { DifferenceTracker } from '../../src/analysis/shadow/difference-tracker.js';
import { diffFields } from '../../src/analysis/shadow/fields.js';
import { Redactor } from '../../src/analysis/shadow/redaction.js';
import { summariseShadow } from '../../src/analysis/shadow/summary.js';
import { compileGlob, segmentsOf } from '../../src/common/glob.js';
import { parseSpec } from '../../src/index.js';
import { releaseReportModel } from '../../src/report/release.js';
import { renderReport } from '../../src/report/render.js';
import { reportLines } from '../../src/report/terminal.js';
import { seeded } from '../support/helpers.mjs';
import { adminPage, SECTIONS } from '../support/pages.mjs';

function reply(body, status = 200) {
  const isPage = typeof body === 'string';
  const headers = { 'content-type': isPage ? 'text/html' : 'application/json' };
  return body?.body ? body : { status, headers, body: Buffer.from(isPage ? body : JSON.stringify(body)) };
}
const between = (a, b, rules, learnsNoise) =>
  diffFields(reply(a), reply(b), compileRules(rules, learnsNoise), {
    redactor: new Redactor(['address']),
    secrets: ['s3cr3t-cookie'],
  }).differences;
const paths = (a, b, rules) => between(a, b, rules).map(({ path }) => path);

/** Compares `rounds` pairs on each route, and asks stable again each time. */
function shadow(routes, stable, candidate, { rounds = 20, tracker = new DifferenceTracker(1) } = {}) {
  for (let i = 0; i < rounds; i++) {
    for (const route of routes) {
      const first = stable(route);
      const differences = between(first, candidate(route));
      tracker.record(`GET /${route}`, true, differences, 'id');
      tracker.recordRepeat(`GET /${route}`, differences, between(first, stable(route), {}, true));
    }
  }
  return tracker;
}
const viewsOf = (tracker) => [{ ledger: tracker.view(), lopsided: 0, skipped: {}, uncompared: {} }];
const judged = (tracker, accepted = []) => summariseShadow(withoutAccepted(viewsOf(tracker), accepted.map(scopeOf)));
const changesIn = (tracker, accepted) => judged(tracker, accepted).summary.changes;
const causesIn = (tracker, accepted) => causesOf(changesIn(tracker, accepted));

/** Returns the settings that a spec has once the printed rule is pasted into it. */
const pasted = ({ yaml }) => parseSpec({ service: 'a', release: { shadow: parse(yaml) } }).release.shadow;
const rulesOf = ({ ignore, compare }) => ({ ...compare, ignore });

const newPage = (section, more) => adminPage(section, { isNew: true, ...more });

test('a changed template on twenty pages is one cause, with named places and a diff of each', () => {
  const [cause, ...others] = causesIn(shadow(SECTIONS, adminPage, newPage, { rounds: 18 }));
  expect(others).toEqual([]);
  expect(cause).toMatchObject({ verdict: 'mismatch', routeCount: 20, count: 360, compared: 360 });
  expect(cause.changes.map(({ title, example }) => [title, example.stable, example.candidate])).toEqual([
    [
      'the attribute defer of head > script is missing',
      '<script src="/theme.js" defer="">',
      '<script src="/theme.js">',
    ],
    ['the tag of div#header has changed', '<div id="header">', '<header id="header">'],
    ['ul#menu > li is added', '(absent)', '<li><a href="/audit">audit</a></li>'],
    ['div#filter > details is added', '(absent)', '<details>…</details>'],
    ['the attribute scope of table#results tr > th is added', '<th>', '<th scope="row">'],
  ]);
  const rules = rulesOf(pasted(cause.rule));
  expect(paths(adminPage('a'), newPage('a', { price: 11 }).replace('By status', 'By colour'), rules)).toEqual([
    'body form#logout > input=csrf (@value)',
    'body div#filter > h3 (text)',
    'body table#results tr > td.price (text 2)',
  ]);
});

test('a field renamed on five endpoints is one cause, and a wrong value beside it is another', () => {
  const body = (key, total) => (route) => ({
    total: route === 'ant' ? total : 1,
    [route < 'c' ? 'user' : 'owner']: { [key]: 'Ada' },
  });
  const causes = causesIn(shadow(SECTIONS.slice(0, 5), body('name', 1), body('fullName', 2)));
  expect(causes.map(({ title, routeCount }) => [title, routeCount])).toEqual([
    ['$.user.name is replaced by $.user.fullName (2 places)', 5],
    ['$.total has another value', 1],
  ]);
});

test('an element inserted anywhere is one difference, even among items that all vary', () => {
  const item = fc.constantFrom('<p>a</p>', '<p>b</p>', '<hr>', '<div class="x"><a href="/1">one</a></div>', '<b>1</b>');
  fc.assert(
    fc.property(fc.array(item, { maxLength: 12 }), item, fc.nat(12), (items, extra, at) => {
      const found = between(`<main>${items.join('')}</main>`, `<main>${items.toSpliced(at, 0, extra).join('')}</main>`);
      expect(found).toMatchObject([{ kind: 'presence', direction: 1 }]);
    }),
    { seed: 1, numRuns: 300 },
  );
  const list = (names, at) =>
    `<ul>${names.map((name) => `<li><a href="/${name}">${name}</a><time>${at}</time></li>`).join('')}</ul>`;
  expect(paths(list(SECTIONS, 1), list(['yak', ...SECTIONS], 2)).filter((path) => !path.includes('time'))).toEqual([
    'body ul > li (element)',
  ]);
});

test('pages that differ in any way differ, however broken they are', () => {
  const page = fc.array(
    fc.constantFrom(
      '<p>',
      '</p>',
      '<a b="1">',
      '<a b=1>',
      '</a>',
      '<br/>',
      '<!--',
      '-->',
      '<',
      ' ',
      'x',
      '&amp;',
      '&',
      '<script>',
      '<svg>',
      '<td>',
    ),
    { maxLength: 8 },
  );
  fc.assert(
    fc.property(
      page,
      page,
      (a, b) => paths(`.${a.join('')}`, `.${b.join('')}`).length > 0 === (a.join('') !== b.join('')),
    ),
    { seed: 1, numRuns: 1000 },
  );
  expect(paths('<p a="1">x</p>', "<p  a='1'>\n x</p>")).toEqual(['body (formatting)']);
  expect(paths(`${'<font>'.repeat(5000)}<b>1`, `${'<font>'.repeat(5000)}<b>2`)).toEqual(['body <b>']);
});

test('shuffled lists and optional banners are never taken for a mismatch', () => {
  const random = seeded(3);
  const page = () => {
    const picks = SECTIONS.filter(() => random() < 0.3).sort(() => random() - 0.5);
    const banner = random() < 0.2 ? `<aside><p>${random()}</p></aside>` : '';
    const posts = picks.slice(0, 4).map((name) => `<div id="post-${name}"><time>${random()}</time></div>`);
    return `<main>${banner}${posts.join('')}<ul>${picks.map((name) => `<li><a href="/${name}">${name}</a></li>`).join('')}</ul></main>`;
  };
  const tracker = shadow(['a'], page, page, { rounds: 600 });
  expect(judged(tracker).step.mismatched).toBe(0);
  expect(changesIn(tracker).filter(({ verdict }) => verdict !== 'undecided')).toEqual([]);
});

test('a sorted list whose items come and go is noise, and an optional row does not hide a wrong price', () => {
  const random = seeded(5);
  const item = (name) => `<li><a href="/${name}">${name}</a></li>`;
  const list = () =>
    SECTIONS.toSpliced(20 * random(), 1)
      .toSpliced(19 * random(), 1)
      .map(item)
      .join('');
  expect(judged(shadow(['a'], list, list, { rounds: 300 })).step.mismatched).toBe(0);
  const table = (price) => () => `${random() < 0.5 ? '<p>Sale</p>' : ''}<p>Tea 1</p><p>Pot ${price}</p><p>Cup 3</p>`;
  expect(judged(shadow(['a'], table(2), table(9), { rounds: 60 })).step.mismatched).toBe(60);
});

test('a token that has become empty is a cause of its own, with a rule that ignores only that value', () => {
  const random = seeded(1);
  const page = (token) => `<input name="csrf" value="${token}"><p>1</p>`;
  const [cause] = causesIn(
    shadow(
      ['a'],
      () => page(random().toString(36)),
      () => page(''),
      { rounds: 60 },
    ),
  );
  expect(cause.title).toBe('the attribute value of input[name=csrf] no longer varies as it does on stable');
  expect(paths(page('a'), page('').replace('1', '2'), rulesOf(pasted(cause.rule)))).toEqual(['body p (text)']);
});

test.for([
  ['body <footer>', '<footer>1</footer>', '<footer>2</footer>'],
  ['body <p price> 2', '<p class="price">1</p><p class="price">2</p>', '<p class="price">1</p><p class="price">3</p>'],
  ['body line 2', '\n<p a="1">', '\n<p a="2">'],
  ['body <b>', '<p><b>1</b> one</p>', '<p><b>1</b> two</p>'],
  ['body <li>', '<ul><li>1</li></ul>', '<ul><li>1</li><li>2</li></ul>'],
  ['body <a>', '<ul><li><a>1</a></li><li><a>2</a></li></ul>', '<ul><li><a>2</a></li><li><a>1</a></li></ul>'],
  ['body <!-->', '<!-- 1 -->', '<!-- 2 -->'],
  ['body <p>', '<p>1</p>', '<p> 1</p>'],
])('the rule %s, which names a tag or a line, ignores that and nothing else', ([rule, a, b]) => {
  expect(paths(a, b)).not.toEqual([]);
  expect(paths(a, b, { ignore: [rule] })).toEqual([]);
  expect(paths(`<h1>1</h1>${a}`, `<h1>2</h1>${b}`, { ignore: [rule] })).toEqual(['body h1 (text)']);
});

const text = (body, headers) => ({
  status: 200,
  headers: { 'content-type': 'text/plain', ...headers },
  body: Buffer.from(body),
});

test.for([
  ['a field', { a: { n: 1 }, n: 1 }, { a: { n: 2 }, n: 1 }, { a: { n: 2 }, n: 2 }, '$.n'],
  ['an odd key', { 'a": #\n.b': 1, b: 1 }, { 'a": #\n.b': 2, b: 1 }, { 'a": #\n.b': 2, b: 2 }, '$.b'],
  ['a key under an id', { 1234: { a: 1, b: 1 } }, { 1234: { b: 1 } }, { 1234: { b: 2 } }, '$.*.b'],
  ['an order', { l: [1, 2, 3] }, { l: [3, 2, 1] }, { l: [3, 2, 9] }, '$.l[*]'],
  [
    'a header',
    text('a', { location: '/1' }),
    text('a', { location: '/2' }),
    text('b', { location: '/2' }),
    'body line 1',
  ],
  ['a line', text('a\nb'), text('a\nc'), text('x\nc'), 'body line 1'],
  ['one text of two', '<p>a</p><p>b</p>', '<p>a</p><p>c</p>', '<p>x</p><p>c</p>', 'body p (text 1)'],
  ['an attribute', '<a data-v-1a2b3c>x</a>', '<a>x</a>', '<a title="t">x</a>', 'body a (@title)'],
  [
    'an element',
    '<nav><a>x</a></nav>',
    '<nav><a>x</a><a>y</a></nav>',
    '<nav><a>z</a><a>y</a></nav>',
    'body nav > a (text)',
  ],
  ['formatting', '<p>a</p>', '<p >a</p>', '<p >b</p>', 'body p (text)'],
])('the printed rule for %s silences it, and not the difference next to it', ([, stable, candidate, worse, left]) => {
  const [cause, ...others] = causesIn(
    shadow(
      ['a'],
      () => stable,
      () => candidate,
    ),
  );
  expect(others).toEqual([]);
  const rules = rulesOf(pasted(cause.rule));
  expect(paths(stable, candidate, rules)).toEqual([]);
  expect(paths(stable, worse, rules)).toEqual([left]);
});

test('the rule for a status leaves out that endpoint only, and says that nothing of it is judged', () => {
  const [{ title, rule }] = causesIn(
    shadow(
      ['old/{n}'],
      () => ({}),
      () => reply({}, 410),
    ),
  );
  expect(title).toBe('the status is 410, not 200');
  expect(rule.effect).toMatch(/stops copying/);
  const [fits] = pasted(rule).exclude.map(compileGlob);
  expect(['/old/7', '/old', '/old/7/parts', '/new/7'].filter((path) => fits(segmentsOf(path)))).toEqual(['/old/7']);
});

test.for([
  '<input type="hidden" name="state" value="VALUE">',
  '<meta name="csrf-token" content="VALUE">',
  '<div data-session="VALUE"></div>',
  '<div class="api-key"><p><code>VALUE</code></p></div>',
  '<dl><dt>Address</dt><dd>VALUE</dd></dl>',
  '<a href="/reset-password/VALUE">go</a>',
  '<a href="/next?code=VALUE">go</a>',
  '<script>var token = "VALUE"</script>',
  '<p>VALUE s3cr3t-cookie</p>',
  '<p>VALUE@shop.test</p>',
])('no example shows the value in %s, whether it changes, appears or moves', (markup) => {
  const page = (value) => `<section>${markup.replace('VALUE', value)}</section>`;
  const found = [
    ...between(page('hunter'), page('hunted')),
    ...between('<hr>', `<hr>${page('hunter')}`),
    ...between(`<hr>${page('hunter')}`, `${page('hunter')}<hr>`),
  ];
  expect(found.filter(({ example }) => example).length).toBeGreaterThanOrEqual(3);
  expect(JSON.stringify(found)).not.toContain('hunte');
});

const fields = (count, value) => Object.fromEntries(SECTIONS.slice(0, count).map((name) => [name, value]));

test('accepting twenty fields does not hide one more in the same replies', () => {
  const tracker = shadow(
    ['a'],
    () => ({ ...fields(20, 1), z: 1 }),
    () => ({ ...fields(20, 2), z: 1 }),
  );
  const accepted = changesIn(tracker);
  expect(judged(tracker, accepted).step).toMatchObject({ compared: 20, mismatched: 0, undecided: 0 });
  shadow(
    ['a'],
    () => ({ ...fields(20, 1), z: 1 }),
    () => ({ ...fields(20, 2), z: 2 }),
    { tracker },
  );
  expect(judged(tracker, accepted).step).toMatchObject({ compared: 40, mismatched: 20 });

  // An earlier gateway lists only twelve fields of each reply.
  const [view] = viewsOf(tracker);
  view.ledger.patterns = [{ fields: view.ledger.patterns[0].fields.slice(0, 12), count: 40 }];
  expect(summariseShadow(withoutAccepted([view], accepted.map(scopeOf))).step.mismatched).toBe(20);
});

test.for([
  ['another endpoint, if it was seen on one', ['a'], { n: 1 }, { n: 2 }, { n: 1 }, { n: 2 }, 20],
  ['a third endpoint, if it was seen on two', ['a', 'b'], { n: 1 }, { n: 2 }, { n: 1 }, { n: 2 }, 0],
  ['another type of the field', ['a', 'b'], { n: 1 }, { n: 2 }, { n: 1 }, { n: null }, 20],
  ['the loss of a field that was added', ['a', 'b'], {}, { n: 1 }, { n: 1 }, {}, 20],
  ['the same status elsewhere', ['a', 'b'], {}, reply({}, 404), {}, reply({}, 404), 20],
])('after an accept, %s counts as it should', ([, routes, stable, candidate, laterStable, later, mismatched]) => {
  const tracker = shadow(
    routes,
    () => stable,
    () => candidate,
  );
  const accepted = changesIn(tracker);
  shadow(
    ['c'],
    () => laterStable,
    () => later,
    { tracker },
  );
  expect(judged(tracker, accepted).step.mismatched).toBe(mismatched);
});

test('an error is no change, cannot be accepted, and outranks a failure on differences', () => {
  const tracker = shadow(
    ['a'],
    () => ({}),
    () => reply({}, 500),
  );
  expect(changesIn(tracker)).toEqual([]);
  const forged = { kind: 'error', direction: 0, paths: ['status'], routes: [], routeCount: 2 };
  expect(judged(tracker, [forged]).summary.fields).toMatchObject([{ verdict: 'error' }]);
  expect(combineResults({ ...fail('differs'), onlyDifferences: true }, fail('slow'))).toEqual(fail('slow'));
});

test("a reply's text stays text in every form of the report", () => {
  const hostile = '</ins><script>x</script>```\u001b[2J\u009b\n# a';
  const tracker = shadow(
    ['a'],
    () => ({ [hostile]: 'a' }),
    () => ({ [hostile]: hostile }),
  );
  const { summary } = judged(tracker);
  const report = {
    ...{ service: 'a', version: 'v2', phase: 'paused', reason: '', id: 'x', startedAt: '2026-01-01T00:00:00.000Z' },
    ...{
      steps: [],
      audit: [],
      weights: [],
      timeline: [],
      findings: [],
      shadow: summary,
      causes: causesOf(summary.changes),
    },
  };
  const html = renderReport(report, 'html');
  expect(html).toContain('&lt;script&gt;');
  expect(html).not.toContain('<script');
  const markdown = renderReport(report, 'md');
  expect(markdown.match(/^\s*```.*/gm).map((line) => line.trim())).toEqual(['```diff', '```', '```yaml', '```']);
  expect(parse(/```yaml\n(.*)\n```/s.exec(markdown)[1])).toEqual(report.causes[0].rule.settings);
  expect(reportLines(releaseReportModel(report)).join('')).not.toMatch(/\p{Cc}/u);
});
