// The one place that sorts failures into those worth trying again and those that are final.
import { ApplicationFailure } from '@temporalio/common';
import { codeOf, messageOf, SlipwayError } from '../src/common/errors.js';
import { oneLine } from '../src/common/format.js';
import { FAILURES } from '../src/runs/names.js';

type Kind = keyof typeof FAILURES;

const MISSING = 'missing';

export function failure(kind: Kind, message: string, details?: string[]): ApplicationFailure {
  const error = ApplicationFailure.create({
    type: FAILURES[kind],
    message: oneLine(message),
    details,
    nonRetryable: kind !== 'unavailable' && kind !== 'conflict',
  });
  // These are expected, and a stack trace would bury the message in the web UI.
  error.stack = '';
  return error;
}

export const isFailure = (error: unknown, kind: Kind): boolean =>
  error instanceof ApplicationFailure && error.type === FAILURES[kind];

/** Bad input, which names something that does not exist. */
export const missing = (message: string): ApplicationFailure => failure('badInput', message, [MISSING]);

export const isMissing = (error: unknown): boolean =>
  error instanceof ApplicationFailure && error.details?.[0] === MISSING;

export function asFailure(error: unknown): ApplicationFailure {
  if (error instanceof ApplicationFailure) return error;
  return failure(
    error instanceof SlipwayError && error.code === 'bad-input' ? 'badInput' : 'unavailable',
    messageOf(error),
  );
}

export interface KubernetesCall {
  verb: string;
  /** With its group, such as `deployments.apps`. */
  resource: string;
  namespace?: string;
  name?: string;
}

export function kubernetesFailure(
  status: number,
  said = '',
  { verb, resource, namespace, name }: KubernetesCall,
): ApplicationFailure {
  const what = `${resource}${name ? ` ${name}` : ''}${namespace ? ` in namespace ${namespace}` : ''}`;
  if (status === 409) return failure('conflict', `${what} was changed while Slipway was changing it`);
  // They may have been renewed by the next try.
  if (status === 401)
    return failure('unavailable', 'Kubernetes does not accept the credentials; they may have expired');
  // A policy or a quota says 403 too, in other words.
  if (status === 403 && / cannot /.test(said))
    return failure('badInput', `Kubernetes forbids it: the permission to ${verb} ${what} is needed (${said})`);
  if (status === 404) return missing(`Kubernetes has no ${what}`);
  const final = status >= 400 && status < 500 && status !== 408 && status !== 429;
  return failure(
    final ? 'badInput' : 'unavailable',
    `Kubernetes answered ${status} to ${verb} ${what}${said && `: ${said}`}`,
  );
}

const AWS = {
  expiry: /^(ExpiredToken|RequestExpired|CredentialsProviderError|TokenProviderError)/,
  throttling: /Throttl|RequestLimitExceeded|TooManyRequests|RateExceeded/,
  conflict: /^(ScalingActivityInProgress|ResourceContention|ResourceInUse|ConcurrentModification)/,
  denial: /^(AccessDenied|UnauthorizedOperation)/,
};

const nameOf = (error: unknown): string => (error instanceof Error ? error.name : '');
export const isExpiry = (error: unknown): boolean => AWS.expiry.test(nameOf(error));

/** By its code and not its status: AWS sends throttling as a 400. */
export function awsFailure(error: unknown, action: string): ApplicationFailure {
  const [code, said] = [nameOf(error), messageOf(error)];
  const status = (error as { $metadata?: { httpStatusCode?: number } } | undefined)?.$metadata?.httpStatusCode;
  if (isExpiry(error)) return failure('unavailable', `the AWS credentials are missing or have expired: ${said}`);
  if (AWS.throttling.test(code) || status === 429) return failure('unavailable', `AWS is throttling ${action}`);
  if (AWS.conflict.test(code))
    return failure('conflict', `AWS is busy with another change, and refused ${action}: ${said}`);
  // Whoever sets a launch template must be allowed to launch it.
  const needed = /launch template/i.test(said) ? 'ec2:RunInstances, ec2:CreateTags or iam:PassRole' : action;
  if (AWS.denial.test(code)) return failure('badInput', `AWS forbids it: the permission ${needed} is needed (${said})`);
  if (!status) return failure('unavailable', `AWS cannot be reached for ${action} (${codeOf(error) ?? said})`);
  return failure(
    status >= 400 && status < 500 && status !== 408 ? 'badInput' : 'unavailable',
    `AWS refused ${action}: ${code}: ${said}`,
  );
}
