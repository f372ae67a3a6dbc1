import { z } from 'zod';
import type { FaultTargets } from '../../src/availability/drill/status.js';
import { plural, UNIT_MS } from '../../src/common/format.js';
import { kubeContext, kubernetesName } from '../../src/spec/parse/platforms.js';
import { duration, exactlyOne, expected, wholeNumber } from '../../src/spec/parse/values.js';
import { retryOnConflict } from '../clients/conflicts.js';
import { Kubernetes, type KubernetesObject } from '../clients/kubernetes/api.js';
import { defineFault } from '../define.js';
import { failure } from '../failures.js';
import { autoscalerOf } from '../workloads/autoscalers.js';
import { type FaultOwner, type Injector, pickAtRandom } from './injector.js';

const schema = z
  .strictObject(
    {
      namespace: kubernetesName.describe('The namespace of the Deployment.'),
      deployment: kubernetesName.optional().describe("Defaults to the slot of the spec's workload that is running."),
      context: kubeContext.optional().describe("A context of the worker's kubeconfig. Defaults to the workload's."),
      deletePods: wholeNumber(1, 1000).optional().describe('How many of its pods to delete.'),
      gracePeriod: duration(0, UNIT_MS.h).optional().describe("How long they get to stop. Defaults to the pod's own."),
      scaleTo: wholeNumber(0, 100_000).optional().describe('The replicas to scale it down to.'),
    },
    expected('a mapping with namespace, and deletePods or scaleTo'),
  )
  .superRefine(exactlyOne('deletePods', 'scaleTo'));

/**
 * This annotation is `NAME held` while a drill keeps the Deployment small, and `NAME ended` afterwards, so that a late
 * write can be refused.
 */
const FAULT = 'slipway/fault';

interface Deployment extends KubernetesObject {
  spec: { replicas?: number; selector: { matchLabels?: Record<string, string>; matchExpressions?: unknown[] } };
  status?: { replicas?: number; availableReplicas?: number };
}

interface Pod extends KubernetesObject {
  status?: { conditions?: { type: string; status: string }[] };
}

interface Notes {
  deployment: string;
  replicas: number;
  pods: { name: string; uid?: string }[];
}

const isReady = ({ metadata, status }: Pod): boolean =>
  !metadata.deletionTimestamp &&
  Boolean(status?.conditions?.some((one) => one.type === 'Ready' && one.status === 'True'));

/** `slots` are the workload's Deployments, for a fault that names none. */
function kubernetesInjector(
  api: Kubernetes,
  fault: z.output<typeof schema>,
  slots: string[],
  owner: FaultOwner,
): Injector {
  const { namespace, deletePods, scaleTo = 0, gracePeriod } = fault;
  const deployments = { api: 'apps/v1', plural: 'deployments', namespace };
  const pods = { api: 'v1', plural: 'pods', namespace };
  const read = (name: string): Promise<Deployment> => api.get(deployments, name);
  const notesOf = ({ notes }: FaultTargets): Notes => notes as Notes;
  const mark = (state: string): Record<string, string> => ({ [FAULT]: `${owner.name} ${state}` });

  const isHeldByAnotherFault = ({ metadata: { annotations } }: Deployment): boolean =>
    annotations?.[FAULT]?.endsWith(' held') === true && annotations[FAULT] !== mark('held')[FAULT];

  async function choose(): Promise<Deployment> {
    if (fault.deployment) return read(fault.deployment);
    const running = (await Promise.all(slots.map(read))).filter(({ spec }) => spec.replicas !== 0);
    if (running.length === 1) return running[0] as Deployment;
    throw failure(
      'unavailable',
      `no steady state: ${running.length} of the slots ${slots.join(' and ')} are running, and one should be`,
    );
  }

  async function podsOf({ metadata, spec: { selector } }: Deployment): Promise<Pod[]> {
    const labels = Object.entries(selector.matchLabels ?? {}).map(([key, value]) => `${key}=${value}`);
    // Labels can be shared, so only the pods of its own ReplicaSets count.
    const isOwn = (pod: Pod): boolean =>
      Boolean(
        pod.metadata.ownerReferences?.some(
          ({ name }) => name === `${metadata.name}-${pod.metadata.labels?.['pod-template-hash']}`,
        ),
      );
    return (await api.list<Pod>(pods, labels.join(','))).filter(isOwn);
  }

  return {
    async selectTargets() {
      const deployment = await choose();
      const { name } = deployment.metadata;
      const label = `Deployment ${namespace}/${name}`;
      const replicas = deployment.spec.replicas ?? 1;
      const ready = (await podsOf(deployment)).filter(isReady);
      const hit = deletePods ?? replicas - scaleTo;
      if (ready.length !== replicas)
        throw failure('unavailable', `no steady state: ${label} has ${ready.length} of ${replicas} pods ready`);
      if (hit < 1 || hit > replicas)
        throw failure('badInput', `${label} has ${plural(replicas, 'pod')}, which is too few for this fault`);

      const chosen = pickAtRandom(ready, deletePods ?? 0).map(({ metadata }) => ({
        name: metadata.name,
        uid: metadata.uid,
      }));
      if (chosen[0]) await api.delete(pods, chosen[0], { dryRun: ['All'] });
      else if (await autoscalerOf(api, namespace, name))
        throw failure('badInput', `${label} has an autoscaler, which would scale it straight back; use deletePods`);
      else await api.patch(deployments, deployment, { spec: { replicas: scaleTo } }, true);
      const victims = chosen.map((pod) => pod.name);
      return {
        what: deletePods ? `delete ${victims.join(', ')} of ${label}` : `scale ${label} from ${replicas} to ${scaleTo}`,
        victims,
        radius: { of: label, hit, total: replicas },
        notes: { deployment: name, replicas, pods: chosen } satisfies Notes,
      };
    },

    async inject(selection) {
      const gracePeriodSeconds = gracePeriod === undefined ? undefined : Math.ceil(gracePeriod / 1000);
      if (deletePods)
        return void (await Promise.all(
          notesOf(selection).pods.map((pod) => api.delete(pods, pod, { gracePeriodSeconds })),
        ));
      await retryOnConflict(async () => {
        const deployment = await read(notesOf(selection).deployment);
        if (deployment.metadata.annotations?.[FAULT] === mark('ended')[FAULT])
          throw failure('refused', 'the fault has already been undone');
        if (isHeldByAnotherFault(deployment))
          throw failure('refused', `another fault has scaled it down, says its annotation ${FAULT}`);
        await api.patch(deployments, deployment, { annotations: mark('held'), spec: { replicas: scaleTo } });
      });
    },

    async observe(selection) {
      const deployment = await read(notesOf(selection).deployment);
      const ready = (await podsOf(deployment)).filter(isReady);
      if (deletePods)
        return {
          tookHold: !notesOf(selection).pods.some(({ uid }) => ready.some(({ metadata }) => metadata.uid === uid)),
        };
      if (deployment.spec.replicas !== scaleTo)
        throw failure('lapsed', `something else scaled the Deployment to ${deployment.spec.replicas}`);
      return { tookHold: ready.length <= scaleTo };
    },

    async undo(selection) {
      // Deleted pods are replaced by their controller.
      if (deletePods) return undefined;
      await retryOnConflict(async () => {
        const deployment = await read(notesOf(selection).deployment);
        const { replicas } = notesOf(selection);
        if (isHeldByAnotherFault(deployment)) return;
        // If someone else has resized the Deployment since, their size stays.
        const ours =
          deployment.metadata.annotations?.[FAULT] === mark('held')[FAULT] && deployment.spec.replicas === scaleTo;
        await api.patch(deployments, deployment, { annotations: mark('ended'), spec: ours ? { replicas } : undefined });
      });
      return undefined;
    },

    async whyNotRecovered(selection) {
      const deployment = await read(notesOf(selection).deployment);
      const ready = (await podsOf(deployment)).filter(isReady).length;
      const wanted = deployment.spec.replicas ?? 1;
      return ready < wanted ? `${selection.radius?.of} has ${ready} of ${wanted} pods ready` : undefined;
    },
  };
}

export const kubernetes = defineFault({
  key: 'kubernetes',
  description: 'Deleted pods, or a Deployment scaled down.',
  schema,
  uses: 'workload',
  validate(faults, { workload }): string | undefined {
    const unnamed = faults.find(({ deployment }) => !deployment);
    return unnamed && unnamed.namespace !== workload?.kubernetes?.namespace
      ? `it needs a deployment, or a workload in namespace ${unnamed.namespace}`
      : undefined;
  },
  create(fault, context): Injector {
    const slots = context.target.workload?.kubernetes;
    const api = new Kubernetes(context, fault.context ?? slots?.context);
    return kubernetesInjector(api, fault, slots?.deployments ?? [], context.target);
  },
});
