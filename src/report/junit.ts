import { type Markup, markup } from './markup.js';
import type { ReportModel, TestCase } from './model.js';

function resultXml(result: NonNullable<TestCase['result']>): Markup {
  if (result.kind === 'skipped') return markup`<skipped message="${result.message}"/>`;
  return markup`<${result.kind} type="${result.type}" message="${result.message}">${result.message}</${result.kind}>`;
}

function caseXml({ name, seconds, result }: TestCase, service: string): Markup {
  const body = result && resultXml(result);
  return markup`    <testcase classname="slipway.${service}" name="${name}" time="${seconds}">${body}</testcase>\n`;
}

export function renderJunit({ service, subject, startedAt, seconds, cases, log }: ReportModel): string {
  const count = (kind: string): number => cases.filter(({ result }) => result?.kind === kind).length;
  const totals = markup`tests="${cases.length}" failures="${count('failure')}" errors="${count('error')}" time="${seconds}"`;
  return markup`<?xml version="1.0" encoding="UTF-8"?>
<testsuites name="slipway" ${totals}>
  <testsuite name="${subject}" ${totals} skipped="${count('skipped')}" timestamp="${startedAt.slice(0, 19)}">
${cases.map((one) => caseXml(one, service))}    <system-out>${log.join('\n')}</system-out>
  </testsuite>
</testsuites>
`.text;
}
