import type { ReleaseReport } from '../release/status.js';
import { headline } from './headline.js';
import { escapeMarkdown, markdownTable } from './markdown.js';
import { facts, tablesOf } from './model.js';

export function renderMarkdown(report: ReleaseReport): string {
  const tables = tablesOf(report);
  const blocks = [
    `# ${headline(report)}: ${escapeMarkdown(`${report.service} ${report.version}`)}`,
    escapeMarkdown(report.reason),
    facts(report)
      .map(([name, value]) => `- ${name}: ${escapeMarkdown(value)}`)
      .join('\n'),
    ...tables.flatMap(({ title, columns, rows, note }) => [`## ${title}`, markdownTable(columns, rows), note]),
  ];
  return `${blocks.filter(Boolean).join('\n\n')}\n`;
}
