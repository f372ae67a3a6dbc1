import { type ReleaseReport, type StepStatus, stepName } from '../release/status.js';
import { headline, sentence, toneOf } from './headline.js';
import { chartsOf, timeAxis } from './html/charts.js';
import { type Case, caseOf, type Sheet } from './model.js';
import { facts, secondsTaken, tablesOf } from './release-tables.js';
import { auditLine } from './terminal.js';

function stepCase(step: StepStatus, index: number, report: ReleaseReport): Case {
  const { state } = step;
  // A person may have had the last word, and then the release's reason is theirs.
  const { reason } =
    report.audit.findLast(({ by, action }) => by === 'gate' && /^(failed|no verdict)/.test(action)) ?? report;
  const kind = state === 'failed' || state === 'inconclusive' ? 'failure' : 'skipped';
  const result =
    state === 'passed' ? undefined : ({ kind, type: state, message: kind === 'failure' ? reason : state } as const);
  return { name: stepName(step, index), seconds: secondsTaken(step), result };
}

export function releaseSheet(report: ReleaseReport): Sheet {
  const { service, version, phase, reason, id, startedAt, steps, audit } = report;
  return {
    headline: headline(report),
    tone: toneOf(phase),
    service,
    subject: `${service} ${version}`,
    reason,
    facts: facts(report),
    time: timeAxis(report),
    charts: chartsOf(report),
    tables: tablesOf(report),
    // The release is a case of its own, since it can end badly with no step at fault.
    cases: [
      caseOf(`release ${version}`, report.outcome, sentence(report)),
      ...steps.map((step, i) => stepCase(step, i, report)),
    ],
    log: audit.map(auditLine),
    startedAt,
    seconds: secondsTaken(report),
    footer: `Slipway release ${id}`,
  };
}
