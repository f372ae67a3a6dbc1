import { setTimeout as sleep } from 'node:timers/promises';
import { isFailure } from '../failures.js';

const TRIES = 5;

/**
 * Repeats a read and its write after a conflict. Controllers write an object's status all the time, so conflicts are
 * common, and a fresh read ends them.
 */
export async function retryOnConflict<T>(readAndWrite: () => Promise<T>): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await readAndWrite();
    } catch (error) {
      if (!isFailure(error, 'conflict') || tries === TRIES) throw error;
      await sleep(50 * tries);
    }
  }
}
