// Chooses the format of a release's plan. A worker refuses a format that is newer than itself, and so never ignores a
// part of a plan.
import type { SpecRegistry } from '../adapters/declarations.js';
import { hasTenantOrSignature } from '../service/metrics.js';
import type { ServiceSpec } from '../service/spec.js';
import type { DeploymentTarget } from './targets.js';

export type ReleasePlanFormat = 1 | 2 | 3 | 4 | 5 | 6 | 7;

/**
 * The adapters that a worker of format 3 has. Such a worker takes any other key for a default, where a later one
 * refuses it by name. So this list never grows.
 */
const ADAPTERS_OF_FORMAT_3 = {
  routers: ['gateway', 'httpRoute', 'istio', 'alb'],
  workloads: ['kubernetes', 'asg'],
  metricsProviders: ['prometheus', 'cloudwatch'],
  customMetrics: ['query', 'cloudwatch'],
  alertSources: ['alertmanager', 'cloudwatch'],
  notifiers: ['slack', 'teams', 'webhook'],
  probes: ['http', 'tcp', 'grpc', 'postgres', 'mysql', 'redis'],
};

function usesNewerAdapter(spec: ServiceSpec, target: DeploymentTarget, registry: SpecRegistry): boolean {
  const isNewer = (kind: keyof typeof ADAPTERS_OF_FORMAT_3, sections: (object | undefined)[]): boolean =>
    sections.some((section) =>
      registry[kind].known(section).some(({ adapter }) => !ADAPTERS_OF_FORMAT_3[kind].includes(adapter.key)),
    );
  const probes = (spec.release.probes ?? []).map((name) => spec.probes[name]);
  return (
    isNewer('routers', [target.traffic]) ||
    isNewer('workloads', [target.workload]) ||
    isNewer('metricsProviders', [target.metrics]) ||
    isNewer('customMetrics', target.metrics?.custom ?? []) ||
    isNewer('alertSources', [spec.release.alerts]) ||
    isNewer('notifiers', spec.notify) ||
    isNewer('probes', probes)
  );
}

function needsFormat5({ release }: ServiceSpec, { traffic, slots }: DeploymentTarget): boolean {
  const { replay, strategy, hooks, schedule, keepWarm, onBusy = 'refuse' } = release;
  const hasSeveralRoutes = [
    traffic?.gateway?.route,
    traffic?.httpRoute?.name,
    traffic?.grpcRoute?.name,
    traffic?.istio?.name,
  ].some(Array.isArray);
  const newSettings = [replay, strategy === 'blue-green', hooks, schedule, keepWarm, onBusy !== 'refuse'];
  return newSettings.some(Boolean) || hasSeveralRoutes || slots?.instances !== undefined;
}

function needsFormat7({ release: { shadow, replay, onMismatch } }: ServiceSpec): boolean {
  return [shadow?.grpc, replay?.grpc, onMismatch === 'pause'].some(Boolean);
}

/** Returns the oldest format of plan that can express this spec. */
export function formatOf(spec: ServiceSpec, target: DeploymentTarget, registry: SpecRegistry): ReleasePlanFormat {
  if (needsFormat7(spec)) return 7;
  if (hasTenantOrSignature(target.metrics?.prometheus)) return 6;
  if (needsFormat5(spec, target)) return 5;
  if (usesNewerAdapter(spec, target, registry)) return 4;

  const { release, waves } = spec;
  const { slots, metrics } = target;
  const { shadow, canary, gate, probes, budgets, requireErrorBudget, alerts } = release;
  // Before format 3, the only kind of custom metric was one with a `query`.
  const hasNewerMetrics = metrics?.resources || metrics?.custom.some(({ query }) => query === undefined);
  if (alerts || gate.endpoints || hasNewerMetrics) return 3;
  const hasObjectives = probes ?? budgets ?? requireErrorBudget;
  return shadow || slots || canary.target || canary.sticky !== 'none' || waves || hasObjectives ? 2 : 1;
}
