// Names on Kubernetes and AWS, which several adapters and sections of a spec share.
import { z } from 'zod';
import { refuse } from '../../common/errors.js';
import { expected } from './values.js';

const aKubernetesName = expected('a Kubernetes name, of lower-case letters, digits, "-" and "."');
export const kubernetesName = z.string(aKubernetesName).regex(/^[a-z\d]([a-z\d.-]{0,251}[a-z\d])?$/, aKubernetesName);

export const kubeContext = z.string(expected('the name of a context')).min(1).max(300);

/** Returns the service's name as the default name of a Kubernetes object. Throws if it cannot be one. */
export function asKubernetesName(service: string): string {
  if (/^[a-z\d][a-z\d.-]*$/.test(service)) return service;
  return refuse(
    `"${service}" is not a Kubernetes name, so the spec must name the route, its backends and the deployments`,
  );
}

const aRegion = expected('a region such as eu-west-1');
export const awsRegion = z.string(aRegion).regex(/^[a-z]{2,4}(-[a-z]+)+-\d+$/, aRegion);

export const awsName = z.string(expected('a name')).min(1, 'must not be empty').max(255);

export const groupName = z.string(expected('the name of a group')).min(1).max(255);
