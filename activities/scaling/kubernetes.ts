import type { ScaleTarget } from '../../src/spec/service/autoscale.js';
import { recordOn } from '../clients/kubernetes/annotations.js';
import type { Kubernetes, KubernetesObject } from '../clients/kubernetes/api.js';
import { failure } from '../failures.js';
import { type Autoscaler, autoscalerNamed, autoscalerOf } from '../workloads/autoscalers.js';
import { slotRecord } from '../workloads/workload.js';
import type { Scalable } from './target.js';

/** A scale leaves its replicas out at 0. */
type Sized = KubernetesObject & { spec?: { replicas?: number } };

function floorOf(scaler: Autoscaler): Scalable {
  const { label, floor, ownFloor, max, asleep } = scaler;
  return {
    name: `the floor of ${label}`,
    current: floor,
    floor: ownFloor,
    ceiling: max,
    ownFloor,
    warning: scaler.unfit(false) ?? (asleep ? `${label} is asleep, since its target has no replicas` : undefined),
    set: (value, dryRun) => scaler.set({ floor: value, parked: 'as it is' }, dryRun),
    giveBack: () => scaler.set({ parked: 'as it is' }),
  };
}

export async function autoscalerFloor(
  api: Kubernetes,
  kind: 'hpa' | 'keda',
  { namespace, name }: NonNullable<ScaleTarget['hpa']>,
  slots: string[] = [],
): Promise<Scalable> {
  const scaler = await autoscalerNamed(api, kind, namespace, name);
  if (!slots.includes(`${namespace}/${scaler.scales}`)) return floorOf(scaler);
  throw failure(
    'badInput',
    `${scaler.label} scales a slot of the workload; leave the target out, and the scaler follows stable`,
  );
}

export async function scaleSubresource(
  api: Kubernetes,
  target: NonNullable<ScaleTarget['kubernetes']>,
): Promise<Scalable> {
  const { namespace, name, kind, apiVersion, plural = `${kind.toLowerCase()}s` } = target;
  const resource = { api: apiVersion, plural, namespace, part: 'scale' };
  const [scale, rival] = await Promise.all([api.get<Sized>(resource, name), autoscalerOf(api, namespace, name, kind)]);
  const label = `${kind} ${namespace}/${name}`;
  if (rival)
    throw failure(
      'badInput',
      `${label} is scaled by ${rival.label}, and the two would fight; make that the target, with ${rival.wakes ? 'keda' : 'hpa'}`,
    );
  return {
    name: label,
    current: scale.spec?.replicas ?? 0,
    set: async (replicas, dryRun) => void (await api.patch(resource, scale, { spec: { replicas } }, dryRun)),
    giveBack: async () => undefined,
  };
}

/** A slot's replicas or, if it has an autoscaler, that one's floor. It needs no permission that a release does not. */
export async function slotDeployment(api: Kubernetes, namespace: string, name: string): Promise<Scalable> {
  const resource = { api: 'apps/v1', plural: 'deployments', namespace };
  // In this order, so that a release which takes the floor between the two reads makes our write conflict.
  const scaler = await autoscalerOf(api, namespace, name);
  const deployment = await api.get<Sized>(resource, name);
  if (scaler) {
    const floor = floorOf(scaler);
    // The release needs the floor for a rollback, and gives it back itself.
    return recordOn(deployment, slotRecord)?.ended === false ? { ...floor, giveBack: async () => undefined } : floor;
  }
  return {
    name: `Deployment ${namespace}/${name}`,
    current: deployment.spec?.replicas ?? 1,
    set: async (replicas, dryRun) => void (await api.patch(resource, deployment, { spec: { replicas } }, dryRun)),
    giveBack: async () => undefined,
  };
}
