import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { tryPort } from '#slipway/src/runtime/embedded/ports.js';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** These errors mean that the test or the code is wrong, and waiting will not help. A failed `fetch` has a cause. */
const isBug = (error) => ['TypeError', 'ReferenceError', 'AssertionError'].includes(error?.name) && !error.cause;

/**
 * Polls until `check` gives something truthy, and returns that. A check that throws is tried again, since a server may
 * not be listening yet, unless the error is a bug.
 */
export async function until(what, check, { timeout = 90_000, every = 50 } = {}) {
  let cause;
  for (const deadline = Date.now() + timeout; Date.now() < deadline; await sleep(every)) {
    try {
      const value = await check();
      if (value) return value;
    } catch (error) {
      if (isBug(error)) throw error;
      cause = error;
    }
  }
  throw new Error(`Timed out waiting until ${typeof what === 'function' ? what() : what}`, { cause });
}

// Each test process that runs beside others has a range of its own.
let lastPort = 20_000 + 2000 * Number(process.env.VITEST_POOL_ID ?? 0) + 300 * (process.pid % 5);

/** Below the range of outgoing connections, so it is still free when a killed server comes back for it. */
export async function freePort() {
  return (await tryPort(++lastPort)) ?? freePort();
}

/** Collects what must be stopped, for code that runs outside a test's own `onTestFinished`. */
export function cleanups() {
  const stops = [];
  return {
    onTestFinished: (stop) => stops.unshift(stop),
    async run() {
      for (const stop of stops.splice(0)) await stop();
    },
  };
}

export function scratch({ onTestFinished }) {
  const dir = mkdtempSync(join(tmpdir(), 'slipway-test-'));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true, maxRetries: 5 }));
  const write = (name, content, options) => {
    const isData = typeof content !== 'string' && !Buffer.isBuffer(content);
    writeFileSync(join(dir, name), isData ? JSON.stringify(content) : content, options);
    return join(dir, name);
  };
  return { dir, write };
}

/** A seeded stream of numbers between 0 and 1. */
export function seeded(seed) {
  let state = BigInt(seed) * 0x9e3779b97f4a7c15n;
  state = Number((state >> 20n) & 0xffffffffn) || 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return ((state >>> 0) + 0.5) / 2 ** 32;
  };
}
