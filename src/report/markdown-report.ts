import { diffSectionBlocks } from './diff-text.js';
import { escapeMarkdown, markdownFacts, markdownTable } from './markdown.js';
import type { ReportModel } from './model.js';

export function renderMarkdown({
  headline,
  subject,
  reason,
  facts,
  differences = [],
  tables,
  outputs = [],
}: ReportModel): string {
  const blocks = [
    `# ${headline}: ${escapeMarkdown(subject)}`,
    escapeMarkdown(reason),
    markdownFacts(facts),
    ...differences.flatMap(diffSectionBlocks),
    ...tables.flatMap(({ title, columns, rows, note }) => [`## ${title}`, markdownTable(columns, rows), note]),
    // An indented block has no closing mark that the text could contain.
    ...outputs.flatMap(({ title, text }) => [`## ${title}`, text.replace(/^/gm, '    ')]),
  ];
  return `${blocks.filter(Boolean).join('\n\n')}\n`;
}
