import { execFileSync } from 'node:child_process';
import { programPath } from './third-party.mjs';

/** Throws if promtool objects to Slipway's own metrics. The SDK's are left out, since its counters' names lack `_total`. */
export function lintOwnMetrics(text) {
  const own = text.replace(/^(# \w+ )?temporal_.*\n/gm, '');
  execFileSync(programPath('promtool'), ['check', 'metrics'], { input: own });
}
