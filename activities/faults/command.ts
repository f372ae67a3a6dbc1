import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { open, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { z } from 'zod';
import { messageOf } from '../../src/common/errors.js';
import { formatSetting, oneLine } from '../../src/common/format.js';
import { expected } from '../../src/spec/parse/values.js';
import { isProgram } from '../clients/programs.js';
import { Secrets } from '../clients/secrets.js';
import type { WorkerContext } from '../context.js';
import { defineFault } from '../define.js';
import { failure } from '../failures.js';
import { hooksSchema } from './hooks.js';
import type { FaultOwner, Injector } from './injector.js';

const aCommand = expected('a list of the program and its arguments, such as [systemctl, stop, redis]');
const commandLine = z
  .array(z.union([z.string().max(4000), z.number()], expected('text')).transform(String), aCommand)
  .min(1, 'must name a program')
  .max(100)
  .refine((words) => words[0] !== '' && !words.some((word) => word.includes('\0')), 'must name a program');

const schema = hooksSchema(commandLine);

const SECRET = 'SLIPWAY_SECRET_';
const PASSED_ON = ['PATH', 'HOME', 'LANG', 'TMPDIR', 'SystemRoot'];

function commandInjector(
  { env, signal, allowCommands }: WorkerContext,
  hooks: z.output<typeof schema>,
  owner: FaultOwner,
): Injector {
  if (!allowCommands)
    throw failure('badInput', 'the drill has commands, and the worker was not started with --allow-commands');
  const visible = Object.entries(env).filter(([name]) => PASSED_ON.includes(name) || name.startsWith(SECRET));

  /** A command may print any secret that it was given. */
  function redact(text: string): string {
    const secrets = new Secrets(env);
    for (const [name, value] of visible) if (name.startsWith(SECRET) && value?.trim()) secrets.remember(value.trim());
    return secrets.redact(text);
  }

  async function run(action: 'inject' | 'undo'): Promise<void> {
    const [program = '', ...args] = hooks[action];
    // A file, not a pipe: a server that the command starts inherits it, and must be able to write when the worker has gone.
    const file = join(tmpdir(), `slipway-command-${randomUUID()}`);
    const output = await open(file, 'ax+', 0o600);
    try {
      const child = spawn(program, args, {
        env: { ...Object.fromEntries(visible), SLIPWAY_SERVICE: owner.service, SLIPWAY_FAULT: owner.name },
        stdio: ['ignore', 'ignore', output.fd],
        // In a group of its own, so that what it starts can be ended with it.
        detached: true,
      });
      const patience = AbortSignal.timeout(hooks.timeout);
      const [code, killedBy] = await once(child, 'exit', { signal: AbortSignal.any([signal, patience]) }).catch(
        (error: unknown) => {
          if (!child.pid) throw failure('refused', `the ${action} command could not be started: ${messageOf(error)}`);
          process.kill(process.platform === 'win32' ? child.pid : -child.pid, 'SIGKILL');
          throw failure(
            'unavailable',
            `the ${action} command ${patience.aborted ? `did not end in ${formatSetting(hooks.timeout)}` : 'was stopped'}`,
          );
        },
      );
      if (code === 0) return;
      const { buffer, bytesRead } = await output.read({ position: 0 });
      const words = oneLine(redact(buffer.toString('utf8', 0, bytesRead)), 200);
      throw failure(
        'unavailable',
        `the ${action} command ended with ${killedBy ?? `code ${code}`}${words && `: ${words}`}`,
      );
    } finally {
      await Promise.allSettled([output.close(), rm(file)]);
    }
  }

  return {
    async aim() {
      for (const [program = ''] of [hooks.inject, hooks.undo]) {
        const folders = /[\\/]/.test(program) ? ['.'] : (env.PATH ?? '').split(delimiter);
        const found = folders.map((folder) => isProgram(resolve(folder, program)));
        if (!found.includes(true) && process.platform !== 'win32')
          throw failure('badInput', `the worker has no program ${program}`);
      }
      return { what: `run ${oneLine(hooks.inject.join(' '), 200)}`, victims: [] };
    },
    inject: () => run('inject'),
    tend: async () => ({}),
    undo: async () => void (await run('undo')),
    unrecovered: async () => undefined,
  };
}

export const command = defineFault({
  key: 'command',
  description: 'Two commands. The worker needs --allow-commands.',
  schema,
  unknownBlastRadius: true,
  create: (hooks, context) => commandInjector(context, hooks, context.target),
});
