// Vitest's global set-up: it starts one Temporal server and one worker, for all tests that kill neither.
import { findTemporal } from '#slipway/src/runtime/embedded/binary.js';
import { cleanups } from './helpers.mjs';
import { startTemporal } from './processes.mjs';

export default async function setup({ provide }) {
  const program = await findTemporal(console.error);
  const context = cleanups();
  const { address, uiUrl, dir } = await startTemporal(context);
  provide('temporal', { address, uiUrl, dir, program });
  return context.run;
}
