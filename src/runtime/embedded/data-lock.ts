import { createHash } from 'node:crypto';
import { realpath, rm } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SlipwayError } from '../../common/errors.js';

const answers = (path: string): Promise<boolean> =>
  new Promise((resolve) => {
    const socket = connect(path, () => {
      socket.destroy();
      resolve(true);
    }).on('error', () => resolve(false));
  });

/** Two servers on one database would undo each other. A socket is the lock, since it dies with its process. */
export async function lockData(folder: string): Promise<() => void> {
  const name = `slipway-${createHash('sha256')
    .update(await realpath(folder))
    .digest('hex')
    .slice(0, 16)}`;
  const isFile = process.platform !== 'linux' && process.platform !== 'win32';
  const path = isFile ? join(tmpdir(), name) : process.platform === 'linux' ? `\0${name}` : `\\\\.\\pipe\\${name}`;
  if (isFile && !(await answers(path))) await rm(path, { force: true });
  const server = createServer((socket) => socket.destroy()).unref();
  await new Promise<void>((resolve, reject) => {
    server.on('error', () => reject(new SlipwayError('unavailable', `${folder} is in use by another \`slipway up\``)));
    server.listen(path, resolve);
  });
  return () => server.close();
}
