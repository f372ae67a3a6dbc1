import { escapeMarkdown, markdownFacts, markdownTable } from './markdown.js';
import type { ReportModel } from './model.js';

export function renderMarkdown({ headline, subject, reason, facts, tables }: ReportModel): string {
  const blocks = [
    `# ${headline}: ${escapeMarkdown(subject)}`,
    escapeMarkdown(reason),
    markdownFacts(facts),
    ...tables.flatMap(({ title, columns, rows, note }) => [`## ${title}`, markdownTable(columns, rows), note]),
  ];
  return `${blocks.filter(Boolean).join('\n\n')}\n`;
}
