import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { HOLDING, scenario } from '../support/release-test.mjs';

const FORMATS = ['html', 'md', 'json', 'xml'];

scenario(
  'a release writes every format, and the same report can be had later with no worker alive',
  async ({ world, expect }) => {
    const w = await world({ ownWorker: true, candidate: { failEvery: 5 } });
    const flags = (name) => FORMATS.flatMap((format) => ['--report', join(w.files.dir, 'out', `${name}.${format}`)]);
    const read = (name) => FORMATS.map((format) => readFileSync(join(w.files.dir, 'out', `${name}.${format}`), 'utf8'));
    const { code, json } = await w.releaseCli('v2', '--json', ...flags('first')).exited;
    expect(code).toBe(1);
    const [html, markdown, data, junit] = read('first');
    for (const text of [html, markdown, data, junit]) expect(text).toContain(json().reason);
    const report = JSON.parse(data);
    expect(report.timeline.reduce((sum, point) => sum + point.candidate.errors, 0)).toBe(
      report.steps[0].candidate.errors,
    );
    expect(report.weights.map(({ weight }) => weight)).toEqual([25, 0]);
    expect(report.findings[0][0]).toMatchObject({ metric: 'error rate', state: 'failed' });

    await w.start({ version: 'v3' });
    await w.client.steer(w.service, 'rollback');
    await w.outcome();
    await w.worker.kill();
    expect((await w.cli(['report', w.service, '--release', 'v2', ...flags('later')]).exited).code).toBe(0);
    expect(read('later')).toEqual(read('first'));
    expect((await w.cli(['report', w.service]).exited).stdout).toMatch(new RegExp(`^# Rolled back: ${w.service} v3\n`));
  },
);

for (const ending of ['cancel', 'terminate']) {
  scenario(`a release ended by ${ending} has its whole report too, with no worker alive`, async ({ world, expect }) => {
    const w = await world({ ownWorker: true, rate: 100, release: HOLDING });
    await w.start();
    await w.midStep();
    await w.handle[ending]();
    await w.outcome();
    await w.worker.kill();
    const report = await w.client.report(w.service);
    expect(report).toMatchObject({ outcome: 'rolled-back', weight: 0 });
    expect(report.timeline.length).toBeGreaterThan(0);
    expect(report.audit.map(({ action }) => action)).toContain('shifted');
  });
}

scenario('a report that could not be written is refused before the release starts', async ({ world, expect }) => {
  const w = await world({ rate: 0 });
  for (const [file, message] of [
    ['report.pdf', 'must end in .html'],
    [join(w.specFile, 'report.html'), 'cannot be written'],
  ]) {
    expect(await w.releaseCli('v2', '--report', file).exited).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(message),
    });
  }
  await expect(w.status()).rejects.toThrow('There is no release');
});
