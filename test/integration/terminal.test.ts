import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { until } from '../support/helpers.mjs';
import { CLI, isolatedEnv } from '../support/processes.mjs';
import { createWorld, HOLDING } from '../support/world.mjs';

test('on a narrow terminal the progress is redrawn in place, and Ctrl-C detaches', async (context) => {
  const temporal = inject('temporal');
  const w = await createWorld(context, temporal, { release: HOLDING });
  const env = isolatedEnv({ TEMPORAL_ADDRESS: temporal.address });
  const tmux = (...args) =>
    execFileSync('tmux', ['-u', '-S', join(w.files.dir, 'tmux'), '-f', '/dev/null', ...args], {
      env,
      encoding: 'utf8',
    });
  const command = [process.execPath, CLI, 'release', w.specFile, 'v2', '--candidate', w.candidate.url];
  tmux(
    'new-session',
    '-d',
    '-x',
    '70',
    '-y',
    '30',
    'sh',
    '-c',
    'trap : INT; "$@"; echo "exit $?"; sleep 60',
    'sh',
    ...command,
  );
  context.onTestFinished(() => void tmux('kill-server'));

  const screen = () => tmux('capture-pane', '-p', '-S', '-');
  await until('several windows have been drawn', () => Number(/running +(\d+)/.exec(screen())?.[1]) > 200, {
    every: 300,
  });
  tmux('send-keys', 'C-c');
  await until('it has exited', () => screen().includes('exit 130'));
  expect(screen().match(/Canary at 25%/g)).toHaveLength(1);
  expect(screen()).toContain(`slipway rollback ${w.service}`);
});
