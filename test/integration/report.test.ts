// With SLIPWAY_SCREENSHOTS set to a folder, this also saves the report in each scheme.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, inject, test } from 'vitest';
import { browserPage } from '../support/third-party.mjs';
import { createWorld } from '../support/world.mjs';

const VERSION = '<script>document.title="ran"</script> a|b';

function luminance(colour) {
  const [red, green, blue] = colour.match(/\d+/g).map((channel) => ((channel / 255 + 0.055) / 1.055) ** 2.4);
  return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
}
const contrast = (a, b) =>
  (Math.max(luminance(a), luminance(b)) + 0.05) / (Math.min(luminance(a), luminance(b)) + 0.05);

test('the report opens offline, in light and dark, and a version stays text', async (context) => {
  const release = {
    canary: { steps: [5, 10, 25, 50], hold: '5s', warmup: '2s' },
    gate: { tolerance: { latencyFloor: '200ms' } },
  };
  const w = await createWorld(context, inject('temporal'), {
    service: 'basket',
    rate: 300,
    release,
    stable: { failEvery: 400 },
  });
  const html = join(w.files.dir, 'report.html');
  const xml = join(w.files.dir, 'report.xml');
  const command = w.releaseCli(VERSION, '--json', '--report', html, '--report', xml);
  await command.says(/shifted: step 3/);
  w.candidate.failEvery = 20;
  const { reason } = (await command.exited).json();
  await w.dropped();

  const page = await browserPage(context, { offline: true, viewport: { width: 1120, height: 900 } });
  const requests = [];
  page.on('request', (request) => requests.push(request.url()));
  await page.goto(pathToFileURL(html).href);
  expect(requests).toEqual([pathToFileURL(html).href]);
  expect(await page.locator('script').count()).toBe(0);
  expect(await page.title()).toBe(`Rolled back: basket ${VERSION}`);
  expect((await page.locator('body').innerText()).split('\n').filter(Boolean).slice(0, 2)).toEqual([
    `Rolled back: basket ${VERSION}`,
    reason,
  ]);
  expect(await page.locator('figcaption').allInnerTexts()).toEqual([
    'Traffic on the candidate',
    'Error rate',
    'Median latency',
    'p99 latency',
    'Evidence of harm',
    'Evidence of safety',
  ]);
  for (const side of ['stable', 'candidate'])
    expect(await page.locator(`figure:nth-child(2) g.${side} circle`).count()).toBeGreaterThan(5);
  expect(await page.locator('h2').allInnerTexts()).toEqual([
    expect.stringContaining('Evidence in step'),
    'Requests judged on each endpoint',
    'Steps',
    'Audit trail',
  ]);

  for (const colorScheme of ['light', 'dark']) {
    await page.emulateMedia({ colorScheme });
    const colour = (selector, property) =>
      page
        .locator(selector)
        .first()
        .evaluate((node, name) => getComputedStyle(node)[name], property);
    const background = await colour('figure', 'backgroundColor');
    expect(luminance(background) > 0.5).toBe(colorScheme === 'light');
    for (const selector of ['h1 b', '.reason', '.note', 'g.stable', 'g.candidate']) {
      expect(contrast(await colour(selector, 'color'), background), `${selector} in ${colorScheme}`).toBeGreaterThan(4);
    }
    const folder = process.env.SLIPWAY_SCREENSHOTS;
    if (folder) await page.screenshot({ path: join(folder, `report-${colorScheme}.png`), fullPage: true });
  }
  await page.setViewportSize({ width: 380, height: 800 });
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(380);

  const suiteName = (text) =>
    new DOMParser()
      .parseFromString(text, 'text/xml')
      .querySelector(':root:not(:has(parsererror)) testsuite')
      .getAttribute('name');
  expect(await page.evaluate(suiteName, readFileSync(xml, 'utf8'))).toBe(`basket ${VERSION}`);
});
