import type { DeploymentSpec } from './manifests.js';

/** What may keep two copies of a Deployment from running side by side, as they do in every release. */
export function cautionsFor({ template, strategy }: DeploymentSpec): string[] {
  const { affinity, volumes = [], containers = [], hostNetwork } = template?.spec ?? {};
  const apart = affinity?.podAntiAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.length;
  const onHost = hostNetwork || containers.some(({ ports }) => ports?.some(({ hostPort }) => hostPort));
  return [
    apart && "A required anti-affinity may keep the slots off each other's nodes, so that they need twice as many.",
    onHost && 'The pods use ports of their node, so the slots need twice as many nodes.',
    strategy?.type === 'Recreate' && 'The strategy Recreate never runs two versions at once. A release does.',
    ...volumes.map(
      ({ persistentVolumeClaim: claim }) =>
        claim && `Both slots mount the claim ${claim.claimName}, so its access mode and its data must allow that.`,
    ),
  ].filter((caution) => typeof caution === 'string');
}
