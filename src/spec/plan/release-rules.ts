// The rules that a release's settings must keep to together with its target and its request.
import { serviceOfHealthPath } from '../../common/grpc-health.js';
import type { SpecRegistry } from '../adapters/declarations.js';
import type { ReleaseSettings } from '../service/spec.js';
import { type DeploymentTarget, ruleContextOf } from './targets.js';

function replayProblem(
  { replay }: ReleaseSettings,
  target: DeploymentTarget,
  registry: SpecRegistry,
): string | undefined {
  if (!replay) return undefined;
  const { router } = ruleContextOf(target, registry);
  if (!router) return 'release.replay needs a traffic section';
  if (!replay.file && !router.capabilities.samplesRequests)
    return `traffic.${router.key} keeps no sample of requests, so release.replay needs a file`;
  if (replay.backends && (!replay.file || !target.slots))
    return 'release.replay.backends needs release.replay.file, and a router with backends';
  if (replay.file && !replay.backends && !router.capabilities.dynamicBackends)
    return `release.replay needs backends: the URL at which the worker reaches each slot of traffic.${router.key}`;
  return undefined;
}

/** Other routers would request the check's path by plain HTTP, or leave it out. */
function readinessProblem({ readiness }: ReleaseSettings, { traffic }: DeploymentTarget): string | undefined {
  if (serviceOfHealthPath(readiness.path ?? '') === undefined || traffic?.gateway) return undefined;
  return 'release.readiness.grpc needs traffic.gateway. On Kubernetes, give the pods a grpc readinessProbe instead';
}

function strategyProblem({ strategy, preview, bake }: ReleaseSettings): string | undefined {
  if (strategy !== 'blue-green') return preview && 'release.preview needs strategy: blue-green';
  return bake > 0
    ? undefined
    : 'strategy: blue-green needs a bake, since no other step judges the candidate under users';
}

/** Returns why these settings cannot be carried out on this target, or undefined if they can. */
export const settingsProblem = (
  settings: ReleaseSettings,
  target: DeploymentTarget,
  registry: SpecRegistry,
): string | undefined =>
  replayProblem(settings, target, registry) ?? readinessProblem(settings, target) ?? strategyProblem(settings);

/** Returns why a Job could not be made, because one of its containers has no image and the release gives none. */
export function jobImageProblem({ hooks = {} }: ReleaseSettings, image: string | undefined): string | undefined {
  const lacking = Object.entries(hooks).find(([, hook]) => hook?.job?.pod.containers.some((one) => !one.image));
  return lacking && image === undefined
    ? `each container of hooks.${lacking[0]}.job needs an image, since the release has no --image`
    : undefined;
}
