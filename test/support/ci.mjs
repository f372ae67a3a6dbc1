// Runs the release step of action.yml as GitHub's runner would, since the tests cannot run the real runner.
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { root, scratch } from './helpers.mjs';
import { launch } from './processes.mjs';

export const yamlIn = (path) => parse(readFileSync(join(root, path), 'utf8'), { merge: true });

/** `done` resolves to the step's result, with the action's outputs, its summary, and the folders added to the PATH. */
export function runAction(context, given, env, cwd) {
  const action = yamlIn('action.yml');
  const { dir, write } = scratch(context);
  const files = Object.fromEntries(
    ['GITHUB_OUTPUT', 'GITHUB_STEP_SUMMARY', 'GITHUB_PATH'].map((name) => [name, write(name, '')]),
  );
  const step = action.runs.steps.find(({ id }) => id === 'release');
  const inputs = Object.entries(step.env).map(([variable, expression]) => {
    const [, name] = /^\$\{\{ inputs\.([\w-]+) \}\}$/.exec(expression);
    return [variable, given[name] ?? action.inputs[name].default ?? ''];
  });
  mkdirSync(join(dir, 'temp'));
  const runner = {
    ...files,
    GITHUB_ACTION_PATH: root,
    RUNNER_TEMP: join(dir, 'temp'),
    GITHUB_ACTOR: 'ci-bot',
    CI: 'true',
  };
  const args = ['--noprofile', '--norc', '-eo', 'pipefail', write('step.sh', step.run)];
  const proc = launch(context, 'bash', args, { cwd, env: { ...env, ...runner, ...Object.fromEntries(inputs) } });
  const read = (name) => readFileSync(files[name], 'utf8');
  const done = proc.exited.then((result) => {
    const set = new Map(
      [...read('GITHUB_OUTPUT').matchAll(/^(.+)<<(.+)\n([\s\S]*?)\n\2$/gm)].map(([, name, , value]) => [name, value]),
    );
    const outputs = Object.entries(action.outputs).map(([name, { value }]) => [
      name,
      set.get(/steps\.release\.outputs\.([\w-]+)/.exec(value)[1]),
    ]);
    return {
      ...result,
      outputs: Object.fromEntries(outputs),
      summary: read('GITHUB_STEP_SUMMARY'),
      path: read('GITHUB_PATH').trim(),
    };
  });
  return { proc, done };
}
