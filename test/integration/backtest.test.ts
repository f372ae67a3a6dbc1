import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { generatedTrace } from '../../src/scaling/backtest/generated.js';
import { backfilledPrometheus } from '../support/backfill.mjs';
import { scratch } from '../support/helpers.mjs';
import { csvOf, DAY, HOUR, MINUTE } from '../support/load-traces.mjs';
import { CLI, launch, slipway } from '../support/processes.mjs';
import { browserPage, programPath } from '../support/third-party.mjs';

test('a backtest reads 16 days of minutes from Prometheus, and scores them as it does from a file', async (context) => {
  const start = MINUTE * Math.floor((Date.now() - 16 * DAY - HOUR) / MINUTE);
  const all = generatedTrace(16, { start }).points;
  // NaN ends a series at once, where a missing point would be filled from the last five minutes.
  const points = all.map((point, i) => (i === all.length - 1 || i % 5000 === 77 ? { ...point, load: NaN } : point));
  const server = await backfilledPrometheus(context, {
    'load{zone="a"}': points,
    'load{zone="b"}': points.slice(0, 9),
  });
  const run = (...args) => slipway(context, ['backtest', '--capacity', '50', '--json', ...args]).exited;
  const query = (text) => run('--prometheus', server.url, '--since', '17d', '--query', text);

  const read = (await query('load{zone="a"}')).json();
  const fromFile = (await run(scratch(context).write('load.csv', csvOf(points)))).json();
  expect(read.trace).toMatchObject({ points: 16 * 1440 - 6, stepMs: MINUTE, from: start });
  expect(read.scores).toEqual(fromFile.scores);
  expect(read.scores.slipway.unserved).toBeLessThan(read.scores.tunedHpa.unserved);

  for (const [text, message] of [
    ['load', /gave 2 series, and must give one: wrap it in sum\(\)/],
    ['absent_metric', /--query gave no values/],
    ['sum(load', /answered 400: .*parse error/],
  ]) {
    expect(await query(text)).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
  }
  await server.proc.kill();
  expect(await query('load')).toMatchObject({ code: 4, stderr: expect.stringContaining(server.url) });
});

test('a terminal shows a progress bar, and the report draws its charts offline', async (context) => {
  const html = `${scratch(context).dir}/report.html`;
  const command = `"${process.execPath}" "${CLI}" backtest --generated 10 --report "${html}"`;
  const terminal = launch(context, programPath('script'), ['-qec', command, '/dev/null'], { env: { TERM: 'xterm' } });
  const { code, stdout } = await terminal.exited;
  expect(code).toBe(0);
  const shown = [...stdout.matchAll(/[█░]{30} +(\d+)%/g)].map(([, percent]) => Number(percent));
  expect(shown.length).toBeGreaterThan(10);
  expect(shown).toEqual(shown.toSorted((a, b) => a - b));

  const page = await browserPage(context, { offline: true });
  await page.goto(pathToFileURL(html).href);
  expect(await page.locator('.reason').innerText()).toMatch(/^This load is generated, not measured/);
  const widths = await page.locator('figure g path').evaluateAll((paths) => paths.map((path) => path.getBBox().width));
  expect(widths).toHaveLength(10);
  expect(Math.min(...widths)).toBeGreaterThan(350);
});
