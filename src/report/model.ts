// What a report says, whatever it is about. The formats differ only in how they write it.
import type { Tone } from './headline.js';
import type { Chart, TimeAxis } from './html/chart.js';

export interface Table {
  title: string;
  columns: string[];
  rows: string[][];
  note?: string;
}

/** One line of a CI system's test results. Without `result`, it passed. */
export interface Case {
  name: string;
  seconds: number;
  result?: { kind: 'failure' | 'error' | 'skipped'; type: string; message: string };
}

export interface Sheet {
  /** A few words that hold no outside text. */
  headline: string;
  tone: Tone;
  service: string;
  /** What the headline is about, such as `checkout v2`. */
  subject: string;
  reason: string;
  facts: [string, string][];
  time?: TimeAxis;
  charts: Chart[];
  tables: Table[];
  cases: Case[];
  log: string[];
  startedAt: string;
  seconds: number;
  footer: string;
}

export const knownFacts = (all: [string, string | undefined | false][]): [string, string][] =>
  all.filter((fact): fact is [string, string] => typeof fact[1] === 'string');

export const utc = (iso: string): string => `${iso.slice(0, 10)} ${iso.slice(11, 19)} UTC`;

/** For a report that is only ever a verdict. */
export const VERDICTS = {
  passed: { headline: 'Passed', tone: 'good' },
  failed: { headline: 'Failed', tone: 'bad' },
  inconclusive: { headline: 'Inconclusive', tone: 'waiting' },
} as const;

/** Without an outcome, it has not ended. */
export function caseOf(name: string, outcome: string | undefined, message: string, seconds = 0): Case {
  if (outcome === 'passed' || outcome === 'promoted') return { name, seconds };
  const kind = !outcome ? 'skipped' : outcome === 'not-restored' || outcome === 'not-started' ? 'error' : 'failure';
  return { name, seconds, result: { kind, type: outcome ?? 'running', message } };
}
