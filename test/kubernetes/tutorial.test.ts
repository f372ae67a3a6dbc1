// Runs the tutorial's commands as they are written. This test needs no Kubernetes. It is in this folder because these
// suites run in a network namespace of their own, where the tutorial's fixed ports are free.
import { cpSync, existsSync, readFileSync, symlinkSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, test } from 'vitest';
import { root, scratch } from '../support/helpers.mjs';
import { CLI, launch } from '../support/processes.mjs';
import { call } from '../support/servers.mjs';

const KEEPS_RUNNING = /&$|slipway up|traffic/;
const HAS_STARTED = /listening on|Ready|200 v1/;

function tutorialCommands() {
  const tutorial = readFileSync(join(root, 'docs/start/tutorial.md'), 'utf8');
  return [...tutorial.matchAll(/```sh\n(.*?)\n```/gs)].flatMap(([, block]) => block.split('\n'));
}

test("the tutorial's commands do what it says", async (context) => {
  expect(process.env.SLIPWAY_TEST_NETWORK).toBe('own');
  const { dir } = scratch(context);
  cpSync(join(root, 'examples'), join(dir, 'examples'), { recursive: true });
  symlinkSync(CLI, join(dir, 'slipway'));

  const finished = [];
  for (const command of tutorialCommands()) {
    const child = launch(context, 'sh', ['-c', `exec ${command.replace(/&$/, '')}`], {
      cwd: dir,
      env: { PATH: dir + delimiter + process.env.PATH },
    });
    if (KEEPS_RUNNING.test(command)) await child.says(HAS_STARTED);
    else finished.push({ command, code: (await child.exited).code });
  }

  expect(finished).toEqual([
    { command: expect.stringContaining('slipway init'), code: 0 },
    { command: expect.stringContaining('slipway validate'), code: 0 },
    { command: expect.stringContaining('cp examples/checkout.yaml'), code: 0 },
    { command: expect.stringContaining('slipway release slipway.yaml v2'), code: 1 },
    { command: expect.stringContaining('slipway release slipway.yaml v3'), code: 0 },
    { command: expect.stringContaining('--dry-run'), code: 0 },
  ]);
  expect((await call('http://127.0.0.1:8080')).text).toBe('v3\n');
  expect(existsSync(join(dir, 'report.html'))).toBe(true);
});
