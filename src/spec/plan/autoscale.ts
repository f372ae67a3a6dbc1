import { SlipwayError } from '../../common/errors.js';
import type { LoadMetric, ScaleTarget } from '../service/autoscale.js';
import type { PrometheusSettings } from '../service/metrics.js';
import type { Policy } from '../service/scaling.js';
import type { ServiceSpec } from '../service/spec.js';
import type { Notifier } from '../service/webhooks.js';
import { digestOf } from './fingerprint.js';
import { type Place, slotsOf, withNames } from './targets.js';

/** What a scaler's activities read and change. With a `workload` and no `target`, it follows the stable slot. */
export interface ScalingSubject extends Omit<Place, 'metrics'> {
  service: string;
  target?: ScaleTarget;
  /** Beside a `target`: the workload's Deployments, as NAMESPACE/NAME, which it must not reach. */
  slotNames?: string[];
  metrics: LoadMetric[];
  prometheus?: PrometheusSettings;
}

/** The input of an autoscale workflow. */
export interface AutoscalePlan {
  format: 1;
  service: string;
  subject: ScalingSubject;
  policy: Policy;
  mode: 'scale' | 'recommend';
  historyMs: number;
  notify: Notifier[];
  fingerprint: string;
}

/** After a promotion it would be the idle slot, and the scaler would wake it. */
function namesASlot({ workload }: Place, { kubernetes, asg }: ScaleTarget): boolean {
  const slots = workload?.kubernetes;
  if (asg) return workload?.asg?.groups?.includes(asg.group) === true;
  return (
    kubernetes?.kind === 'Deployment' &&
    kubernetes.namespace === slots?.namespace &&
    slots.deployments?.includes(kubernetes.name) === true
  );
}

function faultOf(
  { autoscale: { target, metrics, mode }, metrics: sources, traffic, workload, waves }: ServiceSpec,
  place: Place,
): string | undefined {
  if (metrics.length === 0) return 'needs at least one of metrics';
  if (metrics.some(({ prometheus }) => prometheus) && !sources?.prometheus)
    return 'has a query, so it needs metrics.prometheus';
  if (metrics.some(({ gateway }) => gateway) && !traffic?.gateway)
    return 'reads the gateway, so it needs traffic.gateway';
  if (target)
    return namesASlot(place, target)
      ? 'has a slot of the workload as its target; leave the target out, and it follows stable'
      : undefined;
  if (!workload) return mode === 'scale' ? 'needs a target, or a workload whose stable slot it can follow' : undefined;
  if (waves) return 'cannot follow the stable slot of several waves';
  return place.slots ? undefined : 'follows the stable slot, so it needs a traffic section with backends';
}

export function planAutoscale(spec: ServiceSpec): AutoscalePlan {
  const { service, notify } = spec;
  const { target, metrics, mode, history, max, ...policy } = spec.autoscale;
  const names = spec.workload ? withNames(service, spec) : { traffic: spec.traffic?.gateway && spec.traffic };
  const place = { ...names, slots: slotsOf(names.traffic) };
  const fault = faultOf(spec, place);
  if (fault || max === undefined)
    throw new SlipwayError('bad-input', `the autoscale section of ${service} ${fault ?? 'needs max'}`);

  // CloudWatch's newest value is this old, so the forecast must reach that much further.
  const lag = Math.max(...metrics.map(({ cloudwatch }) => (cloudwatch ? cloudwatch.delay + cloudwatch.period : 0)));
  const slots = 'workload' in names ? names.workload?.kubernetes : undefined;
  const subject = {
    service,
    ...place,
    ...(target && { workload: undefined, slotNames: slots?.deployments?.map((name) => `${slots.namespace}/${name}`) }),
    target,
    metrics,
    prometheus: spec.metrics?.prometheus,
  };
  const essence = {
    service,
    subject,
    policy: { ...policy, max, startup: policy.startup + lag },
    mode,
    historyMs: history,
    notify,
  };
  return { format: 1, ...essence, fingerprint: digestOf(essence) };
}
