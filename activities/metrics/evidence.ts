// What one judgement leaves for the next. It goes into the workflow's history twice in every window, so it is kept small.

import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { Evidence } from '../../src/analysis/gate/reading.js';
import { afterShadow, type GateState, newGateState, type Restart, startStep } from '../../src/analysis/gate/state.js';

/** What the first canary step starts from, after a shadow phase. */
interface FromShadow {
  shadow?: { requests?: Evidence };
}

export function pack({ gate: { endpoints, hosts, ...gate }, ...rest }: Evidence): Evidence {
  if (!endpoints && !hosts) return { gate, ...rest };
  return { gate, packed: deflateRawSync(JSON.stringify({ endpoints, hosts })).toString('base64'), ...rest };
}

function gateIn({ gate, packed }: Pick<Evidence, 'gate' | 'packed'>): GateState {
  return packed ? { ...gate, ...JSON.parse(inflateRawSync(Buffer.from(packed, 'base64')).toString()) } : gate;
}

export function resume(evidence: (Partial<Evidence> & FromShadow) | undefined, restart?: Restart): Evidence {
  const { gate: carried, packed, cursor, last, shadow } = evidence ?? {};
  const fresh = (): GateState => (shadow?.requests ? afterShadow(gateIn(shadow.requests)) : newGateState());
  const gate = carried ? gateIn({ gate: carried, packed }) : fresh();
  return { gate: restart ? startStep(gate, restart) : gate, cursor, last: restart ? undefined : last };
}
