import type { DeploymentSpec } from './manifests.js';

/** Warns of whatever may keep two copies of a Deployment from running side by side, as they do in every release. */
export function warningsFor({ template, strategy }: DeploymentSpec): string[] {
  const { affinity, volumes = [], containers = [], hostNetwork } = template?.spec ?? {};
  const hasAntiAffinity = affinity?.podAntiAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.length;
  const usesHostPorts = hostNetwork || containers.some(({ ports }) => ports?.some(({ hostPort }) => hostPort));
  return [
    hasAntiAffinity &&
      "A required anti-affinity may keep the slots off each other's nodes, so that they need twice as many.",
    usesHostPorts && 'The pods use ports of their node, so the slots need twice as many nodes.',
    strategy?.type === 'Recreate' && 'The strategy Recreate never runs two versions at once. A release does.',
    ...volumes.map(
      ({ persistentVolumeClaim: claim }) =>
        claim && `Both slots mount the claim ${claim.claimName}, so its access mode and its data must allow that.`,
    ),
  ].filter((warning) => typeof warning === 'string');
}
