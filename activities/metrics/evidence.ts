// Packs and unpacks the evidence that one judgement leaves for the next. It enters the workflow's history twice in
// every window, so it is kept small.

import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { CarriedEvidence } from '../../src/analysis/gate/reading.js';
import {
  afterShadow,
  type GateState,
  newGateState,
  type StepRestart,
  startStep,
} from '../../src/analysis/gate/state.js';

/** A shadow phase's evidence, which the first canary step starts from. */
interface FromShadow {
  shadow?: { requests?: CarriedEvidence };
}

/** Compresses the large parts of the gate's state: its records of endpoints and hosts. */
export function packEvidence({ gate: { endpoints, hosts, ...gate }, ...rest }: CarriedEvidence): CarriedEvidence {
  if (!endpoints && !hosts) return { gate, ...rest };
  return { gate, packed: deflateRawSync(JSON.stringify({ endpoints, hosts })).toString('base64'), ...rest };
}

function unpackGate({ gate, packed }: Pick<CarriedEvidence, 'gate' | 'packed'>): GateState {
  return packed ? { ...gate, ...JSON.parse(inflateRawSync(Buffer.from(packed, 'base64')).toString()) } : gate;
}

/** Returns the evidence to judge the next window from. With `restart`, that window is the first of a step. */
export function resumeEvidence(
  evidence: (Partial<CarriedEvidence> & FromShadow) | undefined,
  restart?: StepRestart,
): CarriedEvidence {
  const { gate: carried, packed, cursor, last, shadow } = evidence ?? {};
  const fresh = (): GateState => (shadow?.requests ? afterShadow(unpackGate(shadow.requests)) : newGateState());
  const gate = carried ? unpackGate({ gate: carried, packed }) : fresh();
  return { gate: restart ? startStep(gate, restart) : gate, cursor, last: restart ? undefined : last };
}
