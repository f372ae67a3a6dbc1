// The report on a service's latency budgets.
import type { BudgetAssessment, LatencyUsage } from '../availability/latency-budget/assess.js';
import { formatLatency, formatShare } from '../common/format.js';
import { formatUtc, type ReportModel, type Table, testCaseOf, VERDICTS } from './model.js';

export interface BudgetReport {
  kind: 'budget';
  service: string;
  outcome: BudgetAssessment['outcome'];
  reason: string;
  at: string;
  budgets: BudgetAssessment[];
}

/** Combines the assessments into one report, whose outcome is the worst of theirs. */
export function budgetReport(service: string, budgets: BudgetAssessment[], at: string): BudgetReport {
  const outcome =
    (['failed', 'inconclusive'] as const).find((bad) => budgets.some((one) => one.outcome === bad)) ?? 'passed';
  const reasons = budgets.filter((one) => one.outcome === outcome).map(({ name, reason }) => `${name}: ${reason}`);
  return { kind: 'budget', service, outcome, reason: reasons.join('; '), at, budgets };
}

function cells({ name, allocatedMs, actualMs, beyondBuckets, over, state }: LatencyUsage): string[] {
  const prefix = beyondBuckets ? 'over ' : '';
  return [
    name,
    formatLatency(allocatedMs),
    actualMs === undefined ? '' : prefix + formatLatency(actualMs),
    actualMs === undefined ? '' : formatShare(actualMs / Math.max(1, allocatedMs)),
    over === undefined ? '' : formatShare(over),
    state === 'over' ? 'failed' : state,
  ];
}

function tableOf({ name, limitMs, reserveMs, percentile, split, services, total }: BudgetAssessment): Table {
  return {
    title: `Budget ${name}`,
    columns: ['Step', 'Service', 'Share', `Actual p${percentile}`, 'Used', 'Violations', 'State', 'Suggested timeout'],
    rows: [
      ...services.map((usage) => [
        `${usage.step}${usage.branch ? `.${usage.branch}` : ''}`,
        ...cells(usage),
        formatLatency(usage.suggestedTimeoutMs),
      ]),
      ...(total ? [['', ...cells(total), formatLatency(limitMs)]] : []),
    ],
    note: `${formatLatency(limitMs)}, less a reserve of ${formatLatency(reserveMs)}; split: ${split}. Violations are the calls that took longer than the share.`,
  };
}

export function budgetReportModel({ service, outcome, reason, at, budgets }: BudgetReport): ReportModel {
  return {
    ...VERDICTS[outcome],
    service,
    subject: `${service} latency budgets`,
    reason,
    facts: [['Assessed', formatUtc(at)]],
    charts: [],
    tables: budgets.map(tableOf),
    cases: budgets.map((one) => testCaseOf(`budget ${one.name}`, one.outcome, one.reason)),
    log: [],
    startedAt: at,
    seconds: 0,
    footer: 'Slipway latency budgets',
  };
}
