// Turns a release's report into the model that the HTML, Markdown and JUnit renderers share.

import { lastGateFailure } from '../release/audit.js';
import { type HookStatus, type ReleaseReport, type StepStatus, stepName } from '../release/status.js';
import { differenceSections } from './differences.js';
import { headline, releaseSentence, toneOf } from './headline.js';
import { releaseCharts, releaseTimeAxis } from './html/release-charts.js';
import { type ReportModel, type TestCase, testCaseOf } from './model.js';
import { releaseFacts, releaseTables, secondsTaken } from './release-tables.js';
import { auditLine } from './terminal.js';

function stepResult({ state }: StepStatus, report: ReleaseReport): TestCase['result'] {
  if (state === 'passed') return undefined;
  if (state !== 'failed' && state !== 'inconclusive') return { kind: 'skipped', type: state, message: state };
  // If a person ended the release after the gate had failed it, the release's reason is theirs, and not the gate's.
  const { reason } = lastGateFailure(report.audit) ?? report;
  return { kind: 'failure', type: state, message: reason };
}

function stepCase(step: StepStatus, index: number, report: ReleaseReport): TestCase {
  return { name: stepName(step, index), seconds: secondsTaken(step), result: stepResult(step, report) };
}

function hookCase(hook: HookStatus): TestCase {
  const { name, state, summary = state } = hook;
  const result = { kind: state === 'failed' ? 'failure' : 'skipped', type: state, message: summary } as const;
  return { name: `${name} hook`, seconds: secondsTaken(hook), result: state === 'passed' ? undefined : result };
}

export function releaseReportModel(report: ReleaseReport): ReportModel {
  const { service, version, phase, reason, id, startedAt, steps, audit } = report;
  const wasForced = phase === 'promoted' && report.skipped !== undefined;
  const wasReverted = phase === 'promoted' && report.revertedFrom !== undefined;
  const hasFailedHook = phase === 'promoted' && report.hooks?.some(({ state }) => state === 'failed');
  return {
    headline: wasForced ? 'Promoted by force' : headline(report),
    tone: wasForced || wasReverted || hasFailedHook ? 'waiting' : toneOf(phase),
    service,
    subject: `${service} ${version}`,
    reason,
    facts: releaseFacts(report),
    differences: differenceSections(report),
    time: releaseTimeAxis(report),
    charts: releaseCharts(report),
    tables: releaseTables(report),
    outputs: report.hooks?.flatMap(({ name, state, output }) =>
      output
        ? { title: `Output of the ${name} hook, which ${state === 'stopped' ? 'was stopped' : state}`, text: output }
        : [],
    ),
    // The release is a test case of its own, since it can end badly although no step has failed.
    cases: [
      testCaseOf(`release ${version}`, report.outcome, releaseSentence(report)),
      ...steps.map((step, i) => stepCase(step, i, report)),
      ...(report.hooks ?? []).map(hookCase),
    ],
    log: audit.map(auditLine),
    startedAt,
    seconds: secondsTaken(report),
    footer: `Slipway release ${id}`,
  };
}
