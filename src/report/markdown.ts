import { oneLine } from '../common/format.js';

/**
 * Makes untrusted text safe anywhere in Markdown. It uses character references, the one escape that every renderer
 * reads, even in tables. They also prevent links, emoji, smart punctuation and the web UI's `{placeholders}`.
 */
export function escapeMarkdown(text: string): string {
  return oneLine(text, 2000).replace(
    /[\\`*_{}[\]<>|&#~$!"'@]|:(?=\/\/|[a-z_]+:)|-(?=-)|\.(?=\.)|(?<=www)\.|^[-+=]|(?<=^\d+)[.)](?= )/g,
    (character) => `&#${character.charCodeAt(0)};`,
  );
}

export function markdownTable(columns: string[], rows: string[][]): string {
  const line = (cells: string[]): string => `| ${cells.join(' | ')} |`;
  return [line(columns), line(columns.map(() => ':--')), ...rows.map((row) => line(row.map(escapeMarkdown)))].join(
    '\n',
  );
}

export const markdownFacts = (facts: [string, string][]): string =>
  facts.map(([name, value]) => `- ${name}: ${escapeMarkdown(value)}`).join('\n');
