// It is with the cluster's suites for their network of their own, in which the tutorial's fixed ports are free.
import { cpSync, existsSync, readFileSync, symlinkSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, test } from 'vitest';
import { root, scratch } from '../support/basics.mjs';
import { CLI, launch } from '../support/processes.mjs';
import { call } from '../support/servers.mjs';

test("the tutorial's commands do what it says, as they are written", async (context) => {
  expect(process.env.SLIPWAY_TEST_NETWORK).toBe('own');
  const { dir } = scratch(context);
  cpSync(join(root, 'examples'), join(dir, 'examples'), { recursive: true });
  symlinkSync(CLI, join(dir, 'slipway'));
  const blocks = [...readFileSync(join(root, 'docs/start/tutorial.md'), 'utf8').matchAll(/```sh\n(.*?)\n```/gs)];
  const codes = [];
  for (const line of blocks.flatMap(([, text]) => text.split('\n'))) {
    const proc = launch(context, 'sh', ['-c', `exec ${line.replace(/&$/, '')}`], {
      cwd: dir,
      env: { PATH: dir + delimiter + process.env.PATH },
    });
    if (/&$|slipway up|traffic/.test(line)) await proc.says(/listening on|Ready|200 v1/);
    else codes.push((await proc.exited).code);
  }
  expect(codes).toEqual([0, 0, 0, 1, 0, 0]);
  expect([(await call('http://127.0.0.1:8080')).text, existsSync(join(dir, 'report.html'))]).toEqual(['v3\n', true]);
});
