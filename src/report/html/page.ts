import { type Markup, markup } from '../markup.js';
import type { ReportModel, Table } from '../model.js';
import { renderChart } from './chart.js';
import { renderDiffSection } from './diffs.js';
import { STYLE } from './style.js';

/** A row is highlighted if its cell in one of these columns begins with a word of `BAD_VERDICT`. */
const VERDICT_COLUMNS = ['Finding', 'State', 'Status', 'Decision', 'Alert'];
const BAD_VERDICT = /^(failed|mismatch|DOWN|firing)/;

const renderCell = (cell: string): Markup => markup`<td class="${cell.length > 28 ? 'long' : 'short'}">${cell}</td>`;

function renderTable({ title, columns, rows, note }: Table): Markup {
  const verdict = columns.findIndex((column) => VERDICT_COLUMNS.includes(column));
  const row = (cells: string[]): Markup =>
    markup`<tr${BAD_VERDICT.test(cells[verdict] ?? '') && markup` class="bad"`}>${cells.map(renderCell)}</tr>\n`;
  return markup`<section>
<h2>${title}</h2>
<div class="scroll"><table>
<thead><tr>${columns.map((column) => markup`<th scope="col">${column}</th>`)}</tr></thead>
<tbody>${rows.map(row)}</tbody>
</table></div>
${note && markup`<p class="note">${note}</p>`}
</section>\n`;
}

/** Renders a report as one HTML file that has no script and loads nothing, so it can be mailed or kept by CI. */
export function renderHtml({
  headline,
  tone,
  subject,
  reason,
  facts,
  differences = [],
  time,
  charts,
  tables,
  outputs = [],
  footer,
}: ReportModel): string {
  return markup`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${headline}: ${subject}</title>
<style>${STYLE}</style>
</head>
<body>
<header class="${tone}">
<h1><b>${headline}:</b> ${subject}</h1>
<p class="reason">${reason}</p>
<dl>${facts.map(([name, value]) => markup`<div><dt>${name}</dt><dd>${value}</dd></div>`)}</dl>
</header>
<main>
${differences.map(renderDiffSection)}<div class="charts">${time && charts.map((chart) => renderChart(chart, chart.time ?? time))}</div>
${tables.map(renderTable)}${outputs.map(({ title, text }) => markup`<section><h2>${title}</h2><pre>${text}</pre></section>`)}</main>
<footer><p class="note">${footer}</p></footer>
</body>
</html>
`.text;
}
