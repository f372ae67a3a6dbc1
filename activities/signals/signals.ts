// Checks, reads and judges all the signals of a spec, in a shadow step or any other.

import type { Finding } from '../../src/analysis/gate/explain/findings.js';
import type { TimelinePoint } from '../../src/analysis/gate/explain/timeline.js';
import type { GateResult, StepRestart } from '../../src/analysis/gate/judge.js';
import { combineResults } from '../../src/analysis/gate/verdict.js';
import { prefixedFailure } from '../failures.js';
import type { MetricsTarget } from '../metrics/provider.js';
import type { ServedCounts, SignalContext, SignalResult } from './context.js';
import { type CustomEvidence, checkCustom, judgeCustom, readCustom, resumeCustom } from './custom.js';
import { judgeResources, type ResourceEvidence, readResources, resumeResources } from './resources.js';
import type { SignalAdapters } from './source.js';

export interface SignalEvidence {
  custom?: Record<string, CustomEvidence>;
  resources?: ResourceEvidence;
}

export interface Signals {
  judged: SignalResult[];
  evidence: SignalEvidence;
}

const rethrowAs =
  (what: string) =>
  (error: unknown): never => {
    throw prefixedFailure(what, error);
  };

/** Runs every query once. Returns warnings, and throws if a query cannot work. */
export async function checkSignals(adapters: SignalAdapters, target: MetricsTarget): Promise<string[]> {
  const { custom = [], resources } = target.metrics ?? {};
  const sources = custom.map((metric) => ({ metric, source: adapters.customSourceFor(target, metric) }));
  const source = resources && adapters.resourceSourceFor(target, resources);
  const wanted = (['cpu', 'memory', 'restarts'] as const).filter((resource) => resources?.[resource]);
  const warnings = await Promise.all([
    ...sources.map((one) => checkCustom(one.source, one.metric).catch(rethrowAs(`metric ${one.metric.name}`))),
    ...(source ? wanted.map((one) => source.check(one).catch(rethrowAs(`metrics.resources.${one}`))) : []),
  ]);
  return warnings.flat();
}

/**
 * Reads the signals that are due, which can run beside the reading of errors and latency. Returns a function that
 * judges them once the gate has seen the window.
 */
export async function readSignals(
  adapters: SignalAdapters,
  target: MetricsTarget,
  before: SignalEvidence | undefined,
  context: SignalContext,
  restart?: { kind: StepRestart; msAgo: number },
): Promise<(after: SignalContext, served?: ServedCounts) => Signals> {
  const { custom = [], resources: settings } = target.metrics ?? {};
  const known = resumeResources(before?.resources, restart?.kind);
  const readOne = async (metric: (typeof custom)[number]) => {
    const evidence = resumeCustom(before?.custom?.[metric.name], restart?.kind);
    const read = await readCustom(adapters.customSourceFor(target, metric), metric, context, evidence.upTo);
    return { metric, evidence, read };
  };
  const [customReads, resourceReads] = await Promise.all([
    Promise.all(custom.filter(({ shadow = true }) => shadow || !context.shadow).map(readOne)),
    settings && readResources(adapters.resourceSourceFor(target, settings), settings, known, context, restart?.msAgo),
  ]);

  return (after, served) => {
    const own = customReads.map(({ metric, evidence, read }) => ({
      name: metric.name,
      ...judgeCustom(metric, evidence, read, after),
    }));
    const resources = settings && resourceReads && judgeResources(settings, known, resourceReads, after, served);
    return {
      judged: [...(resources?.judged ?? []), ...own.flatMap(({ judged }) => judged ?? [])],
      evidence: {
        custom: Object.fromEntries(own.map(({ name, evidence }) => [name, evidence])),
        resources: resources?.evidence,
      },
    };
  };
}

type Shown = GateResult & { findings: Finding[]; point?: Omit<TimelinePoint, 'at' | 'seconds' | 'weight'> };

/** Adds signals to a window's result. `idlePoint` carries their readings where the window has no point of its own. */
export function withSignals<Result extends Shown>(
  result: Result,
  { judged }: Signals,
  idlePoint?: Shown['point'],
): Result {
  const { verdict, reason, undecided, onlyDifferences } = combineResults(
    result,
    ...judged.map(({ objection }) => objection),
  );
  const charts = judged.flatMap(({ chart }) => (chart ? [chart] : []));
  const point = result.point ?? idlePoint;
  return {
    ...result,
    verdict,
    reason,
    undecided,
    onlyDifferences,
    findings: [...result.findings, ...judged.map(({ finding }) => finding)],
    point: charts.length > 0 && point ? { ...point, custom: Object.fromEntries(charts) } : result.point,
  };
}
