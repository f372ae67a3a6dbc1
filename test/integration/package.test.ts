import { cpSync, mkdirSync, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, inject, test } from 'vitest';
import { root, scratch } from '../support/basics.mjs';
import { launch } from '../support/processes.mjs';
import { createWorld, ONE_STEP } from '../support/world.mjs';

const timeout = 600_000;

async function succeeds(context, cwd, program, ...args) {
  const result = await launch(context, program, args, { cwd }).exited;
  expect(result.code, result.stderr).toBe(0);
  return result;
}

/** The working tree as a fresh clone has it: no dependencies, and no build. */
function freshCopy(context) {
  const { dir } = scratch(context);
  cpSync(root, dir, {
    recursive: true,
    filter: (path) => !['node_modules', 'dist', '.git', '.slipway'].includes(basename(path)),
  });
  return dir;
}

function expectDemo({ outcome, releases, drills, backtest, users }) {
  expect(backtest.trace).toMatchObject({ generated: true, points: 14 * 1440 });
  expect(drills.map((drill) => [drill.drill, drill.outcome])).toEqual([
    ['lose-the-primary', 'passed'],
    ['lose-the-primary', 'failed'],
  ]);
  expect(releases.map((release) => release.outcome)).toEqual(['rolled-back', 'rolled-back', 'promoted']);
  expect(releases[1].reason).toMatch(/mismatch rate .* differ at \$\.product\.price in GET \/products\/\{n\}$/);
  expect({ outcome, ...users }).toMatchObject({ outcome: 'passed', dropped: 0, wrongPrices: 0 });
}

async function installed(context, source) {
  const { dir, write } = scratch(context);
  write('package.json', { private: true });
  await succeeds(context, dir, 'npm', 'install', '--prefer-offline', source);
  expectDemo((await succeeds(context, dir, join(dir, 'node_modules/.bin/slipway'), 'demo', '--json')).json());
  return dir;
}

test('`npm start` alone runs the demo, and so does the tarball; its examples work too', {
  timeout,
}, async (context) => {
  const clone = freshCopy(context);
  const started = await succeeds(context, clone, 'npm', 'start', '--silent', '--', '--json');
  expectDemo(started.json());
  expect(started.stderr).toMatch(/Temporal web UI: http:/);

  await succeeds(context, clone, 'npm', 'pack');
  const project = await installed(
    context,
    join(
      clone,
      readdirSync(clone).find((name) => name.endsWith('.tgz')),
    ),
  );

  mkdirSync(join(project, 'own'));
  cpSync(join(project, 'node_modules/slipway/examples'), join(project, 'own'), { recursive: true });
  const env = { TEMPORAL_ADDRESS: inject('temporal').address, SLIPWAY_TASK_QUEUE: 'own-worker' };
  await launch(context, process.execPath, ['own/own-worker.mjs'], { cwd: project, env }).says(/RUNNING/);
  const w = await createWorld(context, inject('temporal'), { release: ONE_STEP });
  const script = launch(context, process.execPath, ['own/release.mjs', w.specFile, 'v2', w.candidate.url], {
    cwd: project,
    env,
  });
  expect(await script.exited).toMatchObject({ code: 0, stdout: expect.stringMatching(/^promoted/) });
});

test('installed from a git URL, the demo runs', { timeout }, async (context) => {
  const repository = freshCopy(context);
  const git = (...args) =>
    succeeds(context, repository, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.com', ...args);
  await git('init');
  await git('add', '.');
  await git('commit', '--no-gpg-sign', '-m', 'Everything');
  await installed(context, `git+${pathToFileURL(repository)}`);
});
