import { randomUUID } from 'node:crypto';
import { access, constants, mkdir, open, readFile, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { z } from 'zod';
import { codeOf, messageOf, SlipwayError } from '../../common/errors.js';
import { parseStored, type SplitRecord, STATE_FORMAT, type StateStore, splitRecord } from './store.js';

async function readRecords(file: string): Promise<Map<string, SplitRecord>> {
  try {
    const text = (await readFile(file, 'utf8')).replace(/^\ufeff/, '');
    return new Map(Object.entries(parseStored(text, { routes: z.record(z.string(), splitRecord) }).routes));
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return new Map();
    throw error;
  }
}

/** Flushes a path to the disk. With `content`, it first creates the path as a new file. */
async function fsync(path: string, content?: string): Promise<void> {
  const handle = await open(path, content === undefined ? 'r' : 'wx');
  try {
    if (content !== undefined) await handle.writeFile(content);
    await handle.sync();
  } finally {
    await handle.close();
  }
}

/** Replaces a file so that a crash leaves the old content or the new, never a part of either. */
async function writeAtomically(file: string, content: string): Promise<void> {
  const temporary = `${file}.${randomUUID()}.tmp`;
  await mkdir(dirname(file), { recursive: true });
  try {
    await fsync(temporary, content);
    await rename(temporary, file);
  } catch (error) {
    await rm(temporary, { force: true });
    throw error;
  }
  if (process.platform !== 'win32') await fsync(dirname(file));
}

/** Opens a state store that keeps every route's record in one JSON file. */
export async function openFileStore(file: string): Promise<StateStore> {
  let records: Map<string, SplitRecord>;
  try {
    await mkdir(dirname(file), { recursive: true });
    await access(dirname(file), constants.W_OK);
    records = await readRecords(file);
  } catch (error) {
    throw new SlipwayError(
      'bad-input',
      `${file}: cannot be used as the gateway's state: ${messageOf(error)}. It records which version is stable, so it was left as it is.`,
    );
  }

  let saving: Promise<unknown> = Promise.resolve();
  async function save(route: string, next: SplitRecord): Promise<boolean> {
    // Another gateway in the same folder may keep other routes in this file.
    const onDisk = await readRecords(file).catch(() => []);
    const routes = Object.fromEntries([...records, ...onDisk, [route, next]]);
    await writeAtomically(file, `${JSON.stringify({ format: STATE_FORMAT, routes }, null, 2)}\n`);
    records.set(route, next);
    return true;
  }

  return {
    shared: false,
    read: async (route) => records.get(route),
    replace(route, _seen, next) {
      const saved = saving.then(() => save(route, next));
      saving = saved.catch(() => undefined);
      return saved;
    },
    async close() {
      await saving;
    },
  };
}
