import { z } from 'zod';
import { kubeContext, kubernetesName } from '../../src/spec/parse/platforms.js';
import { expected } from '../../src/spec/parse/values.js';
import { recordOn } from '../clients/kubernetes/annotations.js';
import { Kubernetes, type KubernetesObject } from '../clients/kubernetes/api.js';
import { defineScaleTarget } from '../define.js';
import { failure } from '../failures.js';
import { type Autoscaler, autoscalerNamed, autoscalerOf } from '../workloads/autoscalers.js';
import { slotRecord } from '../workloads/workload.js';
import type { Scalable } from './target.js';

const objectShape = {
  namespace: kubernetesName.describe('Its namespace.'),
  name: kubernetesName.describe('Its name.'),
  context: kubeContext.optional().describe("A context of the worker's kubeconfig."),
};
const withName = expected('a mapping with namespace and name');
const matching = (pattern: RegExp, what: string) => z.string(expected(what)).max(253).regex(pattern, expected(what));

const autoscalerSchema = z.strictObject(objectShape, withName);

const scalableSchema = z.strictObject(
  {
    ...objectShape,
    kind: matching(/^[A-Z][A-Za-z\d]*$/, 'a kind such as StatefulSet')
      .default('Deployment')
      .describe('Any kind with a scale subresource.'),
    apiVersion: matching(/^([a-z\d][a-z\d.-]*\/)?v\d[a-z\d]*$/, 'a version such as apps/v1')
      .default('apps/v1')
      .describe("That kind's API."),
    plural: kubernetesName.optional().describe('Its resource. Defaults to the kind in lower case, with an s.'),
  },
  withName,
);

/** The scale subresource leaves out `replicas` when there are none. */
type Sized = KubernetesObject & { spec?: { replicas?: number } };

function floorOf(scaler: Autoscaler): Scalable {
  const { label, floor, ownFloor, max, asleep } = scaler;
  return {
    name: `the floor of ${label}`,
    current: floor,
    floor: ownFloor,
    ceiling: max,
    ownFloor,
    warning:
      scaler.whyFloorIsIgnored(false) ?? (asleep ? `${label} is asleep, since its target has no replicas` : undefined),
    set: (value, dryRun) => scaler.set({ floor: value, parked: 'as it is' }, dryRun),
    restoreFloor: () => scaler.set({ parked: 'as it is' }),
  };
}

async function autoscalerFloor(
  api: Kubernetes,
  kind: 'hpa' | 'keda',
  { namespace, name }: z.output<typeof autoscalerSchema>,
  slots: string[] = [],
): Promise<Scalable> {
  const scaler = await autoscalerNamed(api, kind, namespace, name);
  if (!slots.includes(`${namespace}/${scaler.targetName}`)) return floorOf(scaler);
  throw failure(
    'badInput',
    `${scaler.label} scales a slot of the workload; leave the target out, and the scaler follows stable`,
  );
}

async function scaleSubresource(api: Kubernetes, target: z.output<typeof scalableSchema>): Promise<Scalable> {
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
    restoreFloor: async () => undefined,
  };
}

/**
 * Reads a slot as a scale target: its replicas or, if it has an autoscaler, that one's floor. It needs no permission
 * that a release does not.
 */
export async function slotDeployment(api: Kubernetes, namespace: string, name: string): Promise<Scalable> {
  const resource = { api: 'apps/v1', plural: 'deployments', namespace };
  // The autoscaler is read first, so that a release which takes the floor between the two reads makes the write
  // conflict.
  const scaler = await autoscalerOf(api, namespace, name);
  const deployment = await api.get<Sized>(resource, name);
  if (scaler) {
    const floor = floorOf(scaler);
    // A release that holds the slot needs the floor for a rollback, and restores it itself.
    return recordOn(deployment, slotRecord)?.ended === false
      ? { ...floor, restoreFloor: async () => undefined }
      : floor;
  }
  return {
    name: `Deployment ${namespace}/${name}`,
    current: deployment.spec?.replicas ?? 1,
    set: async (replicas, dryRun) => void (await api.patch(resource, deployment, { spec: { replicas } }, dryRun)),
    restoreFloor: async () => undefined,
  };
}

export const kubernetes = defineScaleTarget({
  key: 'kubernetes',
  description: 'The replicas of a Deployment, or of another kind.',
  schema: scalableSchema,
  namesASlot({ kind, namespace, name }, { workload }): boolean {
    const slots = workload?.kubernetes;
    return kind === 'Deployment' && namespace === slots?.namespace && slots.deployments?.includes(name) === true;
  },
  create: (settings, context) => scaleSubresource(new Kubernetes(context, settings.context), settings),
});

export const hpa = defineScaleTarget({
  key: 'hpa',
  description: 'The minimum of a HorizontalPodAutoscaler.',
  schema: autoscalerSchema,
  create: (settings, context) =>
    autoscalerFloor(new Kubernetes(context, settings.context), 'hpa', settings, context.target.slotNames),
});

export const keda = defineScaleTarget({
  key: 'keda',
  description: 'The minimum of a KEDA ScaledObject.',
  schema: autoscalerSchema,
  create: (settings, context) =>
    autoscalerFloor(new Kubernetes(context, settings.context), 'keda', settings, context.target.slotNames),
});
