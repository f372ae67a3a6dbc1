// Runs Temporal's dev server as a child process, for `slipway up` and the demo.
import { type ChildProcess, execFile, fork } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdirSync, openSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Connection } from '@temporalio/client';
import { messageOf, SlipwayError } from '../../common/errors.js';
import { DEFAULT_TASK_QUEUE, SEARCH_ATTRIBUTES } from '../../runs/names.js';
import type { Environment } from '../../spec/parse/secrets.js';
import { payloadKeysIn } from '../payload-codec.js';
import type { TemporalSettings } from '../temporal-settings.js';
import { findTemporal } from './binary.js';
import { lockData } from './data-lock.js';
import { tryPort } from './ports.js';

const START_MS = 60_000;
const SEARCH_ATTRIBUTE_TYPE_KEYWORD = 2;
const RETENTION_SECONDS = 30 * 86_400;

export interface EmbeddedOptions {
  port: number;
  uiPort: number;
  /** The folder for the database and the server's log. */
  data: string;
  /** Receives progress messages for the user. */
  onMessage(line: string): void;
}

export interface EmbeddedTemporal {
  settings: TemporalSettings;
  uiUrl: string;
  /** Rejects if the server dies and cannot be started again. */
  done: Promise<void>;
  stop(): Promise<void>;
}

/** Returns the settings for reaching the embedded server. It ignores `TEMPORAL_*`, which is meant for other servers. */
export const embeddedSettings = (port: number, env: Environment = {}): TemporalSettings => ({
  connection: { address: `127.0.0.1:${port}` },
  namespace: 'default',
  taskQueue: env.SLIPWAY_TASK_QUEUE || DEFAULT_TASK_QUEUE,
  payloadKeys: payloadKeysIn(env),
});

const isAlive = (child: ChildProcess): boolean => child.exitCode === null && child.signalCode === null;

/** Waits briefly for a port to be free, since a server that was just killed may hold it a moment longer. */
async function awaitFreePort(port: number, flag: string): Promise<void> {
  for (const deadline = Date.now() + 2000; (await tryPort(port)) === undefined; await sleep(100)) {
    if (Date.now() > deadline)
      throw new SlipwayError('unavailable', `Port ${port} is in use; choose another with ${flag}.`);
  }
}

async function serverArguments(program: string, { port, uiPort, data }: EmbeddedOptions): Promise<string[]> {
  // The CLI may be too old for an optional flag, and would then refuse to start, so its help is read first.
  const { stdout: help } = await promisify(execFile)(program, ['server', 'start-dev', '--help']).catch((error) => {
    throw new SlipwayError('unavailable', `${program} does not run as the Temporal CLI: ${messageOf(error)}`);
  });
  return [
    ...['server', 'start-dev', '--ip', '127.0.0.1', '--port', `${port}`, '--ui-port', `${uiPort}`],
    ...['--db-filename', resolve(data, 'temporal.db')],
    ...['--sqlite-pragma', 'journal_mode=WAL', '--sqlite-pragma', 'synchronous=NORMAL'],
    ...['--ui-disable-news-fetch'].filter((flag) => help.includes(flag)),
  ];
}

/**
 * Adds the search attributes and sets the retention, and throws until the server can be queried by them. It uses the
 * API, because the server's own flags for these apply only to a new database.
 */
async function prepareNamespace(address: string): Promise<void> {
  const connection = Connection.lazy({ address, connectTimeout: 1000 });
  const namespace = 'default';
  const searchAttributes = Object.fromEntries(
    Object.values(SEARCH_ATTRIBUTES).map(({ name }) => [name, SEARCH_ATTRIBUTE_TYPE_KEYWORD]),
  );
  const query = Object.keys(searchAttributes)
    .map((name) => `${name} = ""`)
    .join(' AND ');
  try {
    await connection.withDeadline(Date.now() + 5000, async () => {
      const { operatorService, workflowService } = connection;
      const { customAttributes } = await operatorService.listSearchAttributes({ namespace });
      if (Object.keys(searchAttributes).some((name) => !(name in customAttributes))) {
        const config = { workflowExecutionRetentionTtl: { seconds: RETENTION_SECONDS as never } };
        await workflowService.updateNamespace({ namespace, config });
        await operatorService.addSearchAttributes({ namespace, searchAttributes });
      }
      await workflowService.countWorkflowExecutions({ namespace, query });
    });
  } finally {
    await connection.close();
  }
}

function killGroup({ pid }: ChildProcess): void {
  try {
    if (pid) process.kill(process.platform === 'win32' ? pid : -pid, 'SIGKILL');
  } catch {
    // The process group has already ended.
  }
}

async function launch(program: string, args: string[], options: EmbeddedOptions): Promise<ChildProcess> {
  await awaitFreePort(options.port, '--port');
  await awaitFreePort(options.uiPort, '--ui-port');
  const logFile = join(options.data, 'temporal.log');
  const log = openSync(logFile, 'w');
  // The user's Temporal settings are for other servers.
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('TEMPORAL_'));
  const env = { ...Object.fromEntries(inherited), TEMPORAL_VERSION_CHECK_DISABLED: '1' };
  // The server gets a process group of its own, so that Ctrl-C does not reach it, and the worker can stop first.
  const child = fork(new URL('./watchdog.js', import.meta.url), [program, ...args], {
    detached: true,
    env,
    execArgv: [],
    stdio: ['ignore', log, log, 'ipc'],
  });
  closeSync(log);
  child.once('exit', () => killGroup(child));

  let lastError = 'it exited';
  for (const deadline = Date.now() + START_MS; isAlive(child) && Date.now() < deadline; await sleep(100)) {
    try {
      await prepareNamespace(`127.0.0.1:${options.port}`);
      return child;
    } catch (error) {
      lastError = messageOf(error);
    }
  }
  killGroup(child);
  const lastLogLine = readFileSync(logFile, 'utf8').trim().split('\n').at(-1);
  throw new SlipwayError('unavailable', `Temporal did not start: ${lastLogLine || lastError}. Its log is ${logFile}.`);
}

/** Runs the real Temporal dev server with its web UI, stored on disk, and starts it again if it dies. */
export async function startEmbeddedTemporal(options: EmbeddedOptions): Promise<EmbeddedTemporal> {
  const program = await findTemporal(options.onMessage);
  try {
    mkdirSync(options.data, { recursive: true });
  } catch (error) {
    throw new SlipwayError('bad-input', `${options.data} cannot be used as the data folder: ${messageOf(error)}`);
  }
  const args = await serverArguments(program, options);
  const unlock = await lockData(options.data);
  let child = await launch(program, args, options).catch((error: unknown) => {
    unlock();
    throw error;
  });

  let stopping = false;
  const askToStop = (): void => {
    if (child.connected) child.send('stop', () => undefined);
    setTimeout(() => isAlive(child) && killGroup(child), 10_000).unref();
  };
  async function supervise(): Promise<void> {
    for (;;) {
      if (isAlive(child)) await once(child, 'exit');
      if (stopping) return;
      options.onMessage('Temporal stopped unexpectedly; starting it again');
      child = await launch(program, args, options);
      if (stopping) askToStop();
    }
  }
  const done = supervise().finally(unlock);
  return {
    settings: embeddedSettings(options.port),
    uiUrl: `http://127.0.0.1:${options.uiPort}`,
    done,
    async stop() {
      stopping = true;
      askToStop();
      await done;
    },
  };
}
