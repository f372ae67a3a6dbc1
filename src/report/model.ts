// The content of a report, whatever it is about. Each kind of run builds this model, and each format renders it.
import type { Tone } from './headline.js';
import type { Chart, TimeAxis } from './html/chart.js';

export interface Table {
  title: string;
  columns: string[];
  rows: string[][];
  note?: string;
}

/** An example of a difference. A side that lacks the thing is absent. */
export interface Diff {
  caption?: string;
  /** The request that it was seen in. */
  from?: string;
  stable?: string;
  candidate?: string;
}

/** A rule in YAML, and what it leaves out of the comparison. */
export interface PrintedRule {
  text: string;
  effect: string;
}

/** One cause of differences. */
export interface DiffCard {
  title: string;
  summary: string;
  diffs: Diff[];
  rule?: PrintedRule;
}

export interface DiffSection {
  title: string;
  notes: string[];
  cards: DiffCard[];
  /** One rule for all of the cards. */
  rule?: PrintedRule;
}

/** A JUnit test case. It passed if it has no `result`. */
export interface TestCase {
  name: string;
  seconds: number;
  result?: { kind: 'failure' | 'error' | 'skipped'; type: string; message: string };
}

export interface ReportModel {
  /** The outcome or phase, in a few words. They hold no untrusted text, so they need no escaping. */
  headline: string;
  tone: Tone;
  service: string;
  /** What the headline is about, such as `checkout v2`. */
  subject: string;
  reason: string;
  /** The key figures, each as a label and a value. */
  facts: [string, string][];
  /** The causes of the shadow's differences, which come before all else. */
  differences?: DiffSection[];
  /** The time axis that the charts share. Without it, none is drawn. */
  time?: TimeAxis;
  charts: Chart[];
  tables: Table[];
  /** What programs printed, to be shown as it is. */
  outputs?: { title: string; text: string }[];
  /** These four are for JUnit: the test cases, the suite's output, its start and its duration. */
  cases: TestCase[];
  log: string[];
  startedAt: string;
  seconds: number;
  footer: string;
}

/** Drops the facts that have no value. */
export const knownFacts = (all: [string, string | undefined | false][]): [string, string][] =>
  all.filter((fact): fact is [string, string] => typeof fact[1] === 'string');

export const formatUtc = (iso: string): string => `${iso.slice(0, 10)} ${iso.slice(11, 19)} UTC`;

/** The headline and tone of a report that has no phases, only an outcome. */
export const VERDICTS = {
  passed: { headline: 'Passed', tone: 'good' },
  failed: { headline: 'Failed', tone: 'bad' },
  inconclusive: { headline: 'Inconclusive', tone: 'waiting' },
} as const;

function resultKindOf(outcome: string | undefined): NonNullable<TestCase['result']>['kind'] {
  if (!outcome) return 'skipped';
  return outcome === 'not-restored' || outcome === 'not-started' ? 'error' : 'failure';
}

/** Returns the test case for an outcome. A run that has none yet is skipped. */
export function testCaseOf(name: string, outcome: string | undefined, message: string, seconds = 0): TestCase {
  if (outcome === 'passed' || outcome === 'promoted') return { name, seconds };
  return { name, seconds, result: { kind: resultKindOf(outcome), type: outcome ?? 'running', message } };
}
