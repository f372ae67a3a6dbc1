// Renders the causes of differences for a terminal and as Markdown.
import { oneLine } from '../common/format.js';
import { escapeMarkdown } from './markdown.js';
import type { Diff, DiffSection } from './model.js';

const FOR_GOOD = 'To ignore it for good:';
const ALL_FOR_GOOD = 'To ignore them all for good';

/** Returns the lines of a unified diff. Each begins with a sign, so none can close a fenced block. */
export const diffLines = ({ stable, candidate }: Diff): string[] => [
  ...(stable === undefined ? [] : [`- ${oneLine(stable)}`]),
  ...(candidate === undefined ? [] : [`+ ${oneLine(candidate)}`]),
];

const captionOf = ({ caption, from }: Diff): string => [caption, from && `from ${from}`].filter(Boolean).join(', ');

/** JSON's quotes leave some control characters as they are, and a terminal would obey them. */
const printable = (rule: string): string =>
  rule.replace(
    /[^\P{Cc}\n]|[\u2028-\u202e\u2066-\u2069]/gu,
    (one) => `\\u${one.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

const indented = (text: string): string[] =>
  printable(text)
    .split('\n')
    .map((line) => `     ${line}`);

export function diffSectionLines({ title, notes, cards, rule }: DiffSection): string[] {
  return [
    '',
    title,
    ...notes.map((note) => oneLine(note)),
    ...cards.flatMap((card, i) => [
      '',
      `${i + 1}. ${oneLine(card.title)}`,
      `   ${oneLine(card.summary, 1500)}`,
      ...card.diffs.flatMap((diff) => [
        `   ${oneLine(captionOf(diff))}:`,
        ...diffLines(diff).map((line) => `     ${line}`),
      ]),
      ...(card.rule ? [`   ${FOR_GOOD}`, ...indented(`# ${card.rule.effect}\n${card.rule.text}`)] : []),
    ]),
    ...(rule ? ['', `${ALL_FOR_GOOD}:`, ...indented(rule.text)] : []),
  ];
}

export const fenced = (language: string, lines: string[]): string[] =>
  lines.length > 0 ? [[`\`\`\`${language}`, ...lines, '```'].join('\n')] : [];

/** Splits a note at its command or its keys in backticks. Each part is text or code. */
export const noteParts = (note: string): { text: string; isCode: boolean }[] =>
  note.split(/`([^`]+)`|(?<=: )(slipway [^`]*)$/).flatMap((text, i) => (text ? { text, isCode: i % 3 > 0 } : []));

/** Code is not escaped, so that a command can be pasted from the Markdown's source, as in the log of a CI job. */
const markdownNote = (note: string): string =>
  noteParts(note)
    .map(({ text, isCode }) => (isCode ? `\`${oneLine(text)}\`` : text.replace(/\S(.*\S)?/s, escapeMarkdown)))
    .join('');

export function diffSectionBlocks({ title, notes, cards, rule }: DiffSection): string[] {
  return [
    `## ${title}`,
    ...notes.map(markdownNote),
    ...cards.flatMap((card, i) => [
      `### ${i + 1}. ${escapeMarkdown(card.title)}`,
      escapeMarkdown(card.summary),
      ...card.diffs.flatMap((diff) => [`${escapeMarkdown(captionOf(diff))}:`, ...fenced('diff', diffLines(diff))]),
      ...(card.rule ? [FOR_GOOD, ...fenced('yaml', [`# ${card.rule.effect}`, printable(card.rule.text)])] : []),
    ]),
    ...(rule ? [`### ${ALL_FOR_GOOD}`, ...fenced('yaml', [printable(rule.text)])] : []),
  ];
}
