// Renders the causes of differences, with the words that differ marked in each example.
import { noteParts } from '../diff-text.js';
import { type Markup, markup } from '../markup.js';
import type { Diff, DiffCard, DiffSection, PrintedRule } from '../model.js';

const wordsOf = (text: string): string[] => text.match(/[\p{L}\d_-]+|[\s\S]/gu) ?? [];

/** Marks what lies between the start and the end that both texts have in common. */
function marked(text: string, other: string | undefined): Markup {
  if (other === undefined) return markup`${text}`;
  const [own, others] = [wordsOf(text), wordsOf(other)];
  const most = Math.min(own.length, others.length);
  let start = 0;
  while (start < most && own[start] === others[start]) start++;
  let back = 0;
  while (start + back < most && own.at(-1 - back) === others.at(-1 - back)) back++;
  const middle = own.slice(start, own.length - back).join('');
  return markup`${own.slice(0, start)}${middle && markup`<mark>${middle}</mark>`}${own.slice(own.length - back)}`;
}

function renderDiff({ caption, from, stable, candidate }: Diff): Markup {
  return markup`<div class="diff">${from && markup`<p class="note">From ${from}:</p>`}${caption && markup`<p>${caption}</p>`}
${stable !== undefined && markup`<del>${marked(stable, candidate)}</del>`}${candidate !== undefined && markup`<ins>${marked(candidate, stable)}</ins>`}</div>`;
}

const renderRule = (label: string, { text, effect }: PrintedRule): Markup =>
  markup`<details><summary>${label}</summary><p class="note">${effect}</p><pre class="rule">${text}</pre></details>`;

const renderCard = ({ title, summary, diffs, rule }: DiffCard, i: number): Markup =>
  markup`<article><h3>${i + 1}. ${title}</h3><p class="note">${summary}</p>
${diffs.map(renderDiff)}${rule && renderRule('The rule that ignores it for good', rule)}</article>\n`;

/** Sets a command, or a key in backticks, as code. */
function renderNote(note: string): Markup {
  const parts = noteParts(note).map(({ text, isCode }) => (isCode ? markup`<code>${text}</code>` : text));
  return markup`<p>${parts}</p>`;
}

export const renderDiffSection = ({ title, notes, cards, rule }: DiffSection): Markup =>
  markup`<section class="causes"><h2>${title}</h2>
${notes.map(renderNote)}
${cards.map(renderCard)}${rule && renderRule('One rule that ignores them all for good', rule)}</section>\n`;
