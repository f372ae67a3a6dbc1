import { expect, test } from 'vitest';
import { appendPoint, MAX_POINTS } from '../../src/analysis/gate/explain/timeline.js';
import { linearScale } from '../../src/report/html/scales.js';
import { REPORT_FORMATS, renderReport } from '../../src/report/render.js';

const at = '2026-01-01T00:00:00.000Z';
const summary = { requests: 10, errors: 1, p50: 5, p90: 8, p99: 9 };
const bare = {
  service: 'a',
  version: 'v2',
  phase: 'not-started',
  outcome: 'not-started',
  reason: 'no router',
  weight: 0,
  step: 0,
  id: 'x',
  startedAt: at,
  steps: [],
  audit: [],
  weights: [],
  timeline: [],
  findings: [],
};

function reportWith(text) {
  return {
    ...bare,
    ...{ version: text, previousVersion: text, reason: text, phase: 'rolled-back', outcome: 'rolled-back', failAt: 20 },
    steps: [
      { kind: 'canary', weight: 5, state: 'passed', attempts: 1, stable: summary, candidate: summary },
      { kind: 'canary', weight: 50, state: 'failed', attempts: 1, stable: summary, candidate: summary },
      { kind: 'bake', weight: 100, state: 'skipped', attempts: 0 },
    ],
    audit: [{ n: 1, at, action: 'started', by: text, reason: text }],
    weights: [{ at: 1, weight: 5 }],
    timeline: [
      { at: 2, seconds: 1, weight: 5, harm: 0, safety: 0 },
      {
        at: 3,
        seconds: 1,
        weight: 5,
        harm: 1e12,
        safety: 1,
        stable: summary,
        candidate: { requests: 0, errors: 0, p50: null, p90: null, p99: null },
        custom: { m: { candidate: 0 } },
      },
    ],
    findings: [[], [{ metric: 'm', candidate: '1', stable: '2', limit: '3', state: 'failed', note: text }]],
  };
}

test.each(REPORT_FORMATS)('the %s report shows gaps and an empty release without a broken number', (format) => {
  for (const report of [bare, reportWith('v2')]) {
    const text = renderReport(report, format);
    expect(text).toContain(report.reason);
    expect(text).not.toMatch(/NaN|undefined|Infinity/);
  }
});

test.each(['<script>alert(1)</script>', 'a|b', '"><img src=x>', '[a](http://b) `c` **d**', ']]>&amp;\u0000\ud800'])(
  '%j stays text in every format',
  (text) => {
    const report = reportWith(text);
    const plain = reportWith('v2');
    const structure = (one, format, marks) =>
      renderReport(one, format)
        .replace(/&#?\w+;/g, '')
        .match(marks)
        .join('');
    for (const [format, marks] of [
      ['html', /[<>"&]/g],
      ['xml', /[<>"&\p{Cc}\p{Cs}]/gu],
      ['md', /[|<>[\]`*\n]/g],
    ]) {
      expect(structure(report, format, marks)).toBe(structure(plain, format, marks));
    }
    expect(JSON.parse(renderReport(report, 'json')).version).toBe(text);
  },
);

test('JUnit counts the release and each step, and fails whenever the release did not promote', () => {
  expect(renderReport(reportWith('v2'), 'xml')).toMatch(
    /<testsuite name="a v2" tests="4" failures="2" errors="0" time="0" skipped="1"/,
  );
  expect(renderReport(bare, 'xml')).toContain('tests="1" failures="0" errors="1"');
});

test('a timeline of any length stays bounded, loses no request, and keeps its last windows', () => {
  let timeline = [];
  for (let i = 1; i <= 5000; i++) {
    timeline = appendPoint(timeline, {
      at: i,
      seconds: 1,
      weight: i > 3 ? 50 : 5,
      harm: i === 99 ? 7 : 0,
      safety: 1,
      candidate: summary,
    });
  }
  expect(timeline).toHaveLength(MAX_POINTS);
  const requests = (weight) =>
    timeline.filter((point) => point.weight === weight).reduce((sum, point) => sum + point.candidate.requests, 0);
  expect(requests(5)).toBe(30);
  expect(requests(50)).toBe(49_970);
  expect(timeline.slice(-20).map((point) => point.seconds)).toEqual(Array(20).fill(1));
  expect(Math.max(...timeline.map((point) => point.harm))).toBe(7);
});

test.each([
  [[0.013], [0, 0.005, 0.01, 0.015]],
  [[100], [0, 25, 50, 75, 100]],
  [
    [-3, 4],
    [-4, -2, 0, 2, 4],
  ],
  [[0], [0, 0.25]],
])('an axis for %j has the ticks %j', (values, ticks) => {
  expect(linearScale(values, 0).ticks).toEqual(ticks);
});
