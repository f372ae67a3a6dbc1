import { createHash } from 'node:crypto';
import { realpath, rm } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SlipwayError } from '../../common/errors.js';

const isListening = (path: string): Promise<boolean> =>
  new Promise((resolve) => {
    const socket = connect(path, () => {
      socket.destroy();
      resolve(true);
    }).on('error', () => resolve(false));
  });

/**
 * Linux and Windows have socket names that vanish with their process. Elsewhere a socket is a file, which may be stale.
 */
async function socketPathFor(name: string): Promise<string> {
  if (process.platform === 'linux') return `\0${name}`;
  if (process.platform === 'win32') return `\\\\.\\pipe\\${name}`;
  const path = join(tmpdir(), name);
  if (!(await isListening(path))) await rm(path, { force: true });
  return path;
}

/**
 * Locks a data folder, because two servers on one database would corrupt each other's work, and returns the function
 * that unlocks it. The lock is a listening socket, so it is released even if the process is killed.
 */
export async function lockData(folder: string): Promise<() => void> {
  const realFolder = await realpath(folder);
  const digest = createHash('sha256').update(realFolder).digest('hex');
  const path = await socketPathFor(`slipway-${digest.slice(0, 16)}`);
  const server = createServer((socket) => socket.destroy()).unref();
  await new Promise<void>((resolve, reject) => {
    server.on('error', () => reject(new SlipwayError('unavailable', `${folder} is in use by another \`slipway up\``)));
    server.listen(path, resolve);
  });
  return () => server.close();
}
