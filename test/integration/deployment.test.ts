import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { actionlint, fileCheckers } from '../../scripts/tools.mjs';
import { yamlIn } from '../support/ci.mjs';
import { root, scratch } from '../support/helpers.mjs';
import { launch } from '../support/processes.mjs';

const textOf = (path) => readFileSync(join(root, path), 'utf8');
const checker = (context, name, ...args) =>
  launch(context, join(fileCheckers, 'bin', name), args, { cwd: root, env: { PYTHONPATH: fileCheckers } }).exited;

test.for([
  ['compose-spec', 'docker-compose.yml', 'healthcheck:'],
  ['github-actions', 'action.yml', 'shell:'],
  ['github-workflows', 'examples/ci/github.yml', 'runs-on:'],
  ['gitlab-ci', 'examples/ci/gitlab.yml', 'after_script:'],
])('the schema %s takes %s, and would not with a slip in it', async ([schema, file, key], context) => {
  const check = (path) => checker(context, 'check-jsonschema', '--builtin-schema', `vendor.${schema}`, path);
  expect(await check(file)).toMatchObject({ code: 0 });
  expect((await check(scratch(context).write('slip.yml', textOf(file).replace(key, `x${key}`)))).code).toBe(1);
});

test("actionlint takes the example workflow, and knows the action's inputs and outputs", async (context) => {
  const { dir, write } = scratch(context);
  cpSync(join(root, 'action.yml'), join(dir, 'tools/slipway/action.yml'));
  cpSync(join(root, 'examples/ci/github.yml'), join(dir, '.github/workflows/release.yml'));
  await launch(context, 'git', ['init', '--quiet'], { cwd: dir }).exited;
  const lint = () => launch(context, join(actionlint, 'bin/actionlint'), [], { cwd: dir }).exited;
  expect(await lint()).toMatchObject({ code: 0, stdout: '' });
  write(
    '.github/workflows/release.yml',
    textOf('examples/ci/github.yml').replace('outputs.outcome', 'outputs.verdict'),
  );
  expect((await lint()).stdout).toContain('"verdict" is not defined');
});

test('hadolint takes the Dockerfile, which runs as a user, and every published port is on loopback', async (context) => {
  expect(await checker(context, 'hadolint', 'Dockerfile')).toMatchObject({ code: 0, stdout: '' });
  expect(textOf('Dockerfile').match(/^USER .*/gm)).toEqual(['USER 1000']);
  const ports = Object.values(yamlIn('docker-compose.yml').services).flatMap((service) => service.ports ?? []);
  expect(ports).toEqual(Array(4).fill(expect.stringMatching(/^127\.0\.0\.1:/)));
});
