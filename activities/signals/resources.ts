// Reads CPU, memory and restarts when they are due, and judges them.

import type { StepRestart } from '../../src/analysis/gate/judge.js';
import {
  addRestarts,
  judgeRestarts,
  type RestartReading,
  type RestartState,
  restartsFinding,
} from '../../src/analysis/gate/signals/restarts.js';
import {
  addUsage,
  compareCpu,
  compareMemory,
  judgeUsage,
  noUsage,
  type Usage,
  type UsageComparison,
  type UsageKind,
  type UsageState,
  usageFinding,
} from '../../src/analysis/gate/signals/usage.js';
import { messageOf } from '../../src/common/errors.js';
import { toSignificantFigures } from '../../src/common/format.js';
import type { ResourceSettings } from '../../src/spec/service/resources.js';
import { type ServedCounts, type SignalContext, type SignalResult, whileWarming } from './context.js';
import type { ResourceSource } from './source.js';

const CHARTS = { cpu: 'CPU for each request (ms)', memory: 'Memory (MiB)' };

/** The evidence on resources. Its keys are stored in running workflows. */
export interface ResourceEvidence {
  /** `upTo` is the end of the last interval that was read, or the start of the first, in the source's time. */
  cpu?: { state: UsageState; upTo?: number; served?: ServedCounts };
  memory?: { state: UsageState; upTo?: number; stablePeak?: number };
  restarts?: { state: RestartState; since?: number };
}

interface UsageRead {
  reading?: { candidate: Usage; stable?: Usage } | { fault: string };
  upTo?: number;
}

export interface ResourceReads {
  cpu?: UsageRead;
  memory?: UsageRead;
  restarts?: { reading?: RestartReading; since?: number };
}

/**
 * Returns the evidence to go on from. Each step has its own readings. Restarts add up until a person overrules a
 * failure.
 */
export function resumeResources(before: ResourceEvidence = {}, restart?: StepRestart): ResourceEvidence {
  if (!restart) return before;
  const forgiven = restart === 'forgiven';
  const fresh = (known?: UsageState): UsageState => (known?.failure && !forgiven ? known : noUsage());
  return {
    cpu: { state: fresh(before.cpu?.state) },
    memory: { state: fresh(before.memory?.state), stablePeak: before.memory?.stablePeak },
    restarts: forgiven ? undefined : before.restarts,
  };
}

/** Whether CPU can be compared per request. At 100% stable has no requests, and a shadow of records has none at all. */
const comparesCpu = ({ weight, servesRequests }: SignalContext): boolean => weight < 100 && servesRequests;
const isCold = (kind: UsageKind, { warming, improving }: SignalContext): boolean =>
  warming || (kind === 'cpu' && improving);

/** Reads the resources that are due. A read that fails becomes a reading with the reason, and does not throw. */
export async function readResources(
  source: ResourceSource,
  settings: ResourceSettings,
  before: ResourceEvidence,
  context: SignalContext,
  shiftedMsAgo = 0,
): Promise<ResourceReads> {
  let clock: ReturnType<ResourceSource['settledTime']> | undefined;
  const settledTime = (): ReturnType<ResourceSource['settledTime']> => {
    clock ??= source.settledTime();
    return clock;
  };

  async function readUsage(kind: UsageKind, withStable: boolean): Promise<UsageRead> {
    const upTo = before[kind]?.upTo;
    if (isCold(kind, context)) return {};
    try {
      const { now, settled } = await settledTime();
      if (upTo === undefined || settled - upTo < settings.every) return { upTo: upTo ?? now };
      const [candidate, stable] = await Promise.all([
        source.usage(kind, 'candidate', settled - settings.every, settled),
        withStable ? source.usage(kind, 'stable', settled - settings.every, settled) : undefined,
      ]);
      if ('fault' in candidate) return { reading: candidate, upTo: settled };
      return { reading: stable && 'fault' in stable ? stable : { candidate, stable }, upTo: settled };
    } catch (error) {
      return { reading: { fault: messageOf(error) }, upTo };
    }
  }

  async function readRestarts(): Promise<ResourceReads['restarts']> {
    let since = before.restarts?.since;
    try {
      const { now, settled: at } = await settledTime();
      since ??= now - Math.max(0, Math.round(shiftedMsAgo));
      if (at <= since) return { since };
      const [candidate, stable] = await Promise.all([
        source.usage('restarts', 'candidate', since, at),
        source.usage('restarts', 'stable', since, at),
      ]);
      if ('fault' in candidate) return { reading: candidate, since };
      return { reading: { at, candidate, stable: 'fault' in stable ? undefined : stable }, since };
    } catch (error) {
      return { reading: { fault: messageOf(error) }, since };
    }
  }

  const [cpu, memory, restarts] = await Promise.all([
    settings.cpu && comparesCpu(context) ? readUsage('cpu', true) : undefined,
    settings.memory && readUsage('memory', context.weight < 100 || before.memory?.stablePeak === undefined),
    settings.restarts && readRestarts(),
  ]);
  return { cpu, memory, restarts };
}

function judgeResource(
  kind: UsageKind,
  before: UsageState = noUsage(),
  latest: UsageComparison | { fault: string } | undefined,
  context: SignalContext,
): SignalResult & { state: UsageState } {
  const { decisive } = context.limits;
  const cold = isCold(kind, context);
  let state = latest ? addUsage(kind, before, latest, decisive) : before;
  // What was read just before the candidate turned out to be still cold says nothing of the version.
  if (cold && !before.failure) state = noUsage();
  const objection = context.warming && !state.failure ? whileWarming(context) : judgeUsage(kind, state, decisive, cold);
  const read = !cold && latest && !('fault' in latest) ? latest : undefined;
  const value = read && {
    candidate: toSignificantFigures(read.candidate, 4),
    stable: toSignificantFigures(read.stable, 4),
  };
  return {
    state,
    objection: objection,
    finding: usageFinding(kind, state, objection),
    chart: value && [CHARTS[kind], value],
  };
}

const addServed = (a: ServedCounts | undefined, b: ServedCounts | undefined): ServedCounts | undefined =>
  a && b
    ? { stable: a.stable + b.stable, candidate: a.candidate + b.candidate, seconds: a.seconds + b.seconds }
    : (a ?? b);

function cpuComparison(
  { reading }: UsageRead,
  served: ServedCounts | undefined,
  maxChange: number,
): UsageComparison | { fault: string } | undefined {
  if (!reading || 'fault' in reading) return reading;
  const { stable, candidate } = reading;
  if (!stable || !served?.stable || !served.candidate) return { fault: 'a side has served no request to divide by' };
  const perSecond = { stable: served.stable / served.seconds, candidate: served.candidate / served.seconds };
  return compareCpu({ stable, candidate }, perSecond, maxChange);
}

export function judgeResources(
  { cpu, memory, restarts, every }: ResourceSettings,
  before: ResourceEvidence,
  reads: ResourceReads,
  context: SignalContext,
  window?: ServedCounts,
): { judged: SignalResult[]; evidence: ResourceEvidence } {
  const judged: SignalResult[] = [];
  const evidence: ResourceEvidence = {};
  if (cpu && reads.cpu) {
    // Requests are added up over the step, since they may come from another source, whose windows are not these
    // intervals.
    const served = addServed(before.cpu?.served, window);
    const { state, ...result } = judgeResource(
      'cpu',
      before.cpu?.state,
      cpuComparison(reads.cpu, served, cpu.maxChange),
      context,
    );
    evidence.cpu = { state, served, upTo: isCold('cpu', context) ? undefined : reads.cpu.upTo };
    judged.push(result);
  }
  if (memory && reads.memory) {
    const { reading, upTo } = reads.memory;
    const known = before.memory?.stablePeak;
    const stablePeak =
      reading && 'stable' in reading && reading.stable ? Math.max(reading.stable.value, known ?? 0) : known;
    const latest =
      !reading || 'fault' in reading
        ? reading
        : compareMemory(reading.candidate.value, stablePeak ?? 0, memory.maxChange);
    const { state, ...result } = judgeResource('memory', before.memory?.state, latest, context);
    evidence.memory = { state, stablePeak, upTo };
    judged.push(result);
  }
  if (restarts && reads.restarts) {
    const { reading, since } = reads.restarts;
    const known = before.restarts?.state ?? {};
    const state = reading ? addRestarts(known, reading, restarts.max, every) : known;
    evidence.restarts = { state, since };
    judged.push({ objection: judgeRestarts(state), finding: restartsFinding(state) });
  }
  return { judged, evidence };
}
