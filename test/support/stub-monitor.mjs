import { parseSpec } from '../../src/index.js';
import { planMonitor } from '../../src/spec/plan/monitor.js';
import { probesNamed, stubProbes } from './stub-probes.mjs';

/** Stubs the activities of a monitor of `shop`, whose one probe is `home`. `availability` is that section of the spec. */
export function stubMonitor(temporal, availability) {
  const notify = [{ webhook: { url: 'http://notices.test' } }];
  const spec = parseSpec({ service: 'shop', probes: probesNamed('home'), availability, notify });
  const handle = temporal.handle('slipway/shop/monitor');
  return {
    handle,
    downProbes: stubProbes(temporal),
    /** `changes` are laid over the plan. */
    start: (changes) => temporal.start('monitor', handle.workflowId, { ...planMonitor(spec), ...changes }),
  };
}
