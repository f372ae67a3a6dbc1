import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import { duration, exactlyOne, expected, identifier, origin, origins, secretRef } from '../parse/values.js';

const aName = expected('a Kubernetes name, of lower-case letters, digits, "-" and "."');
export const kubernetesName = z.string(aName).regex(/^[a-z\d]([a-z\d.-]{0,251}[a-z\d])?$/, aName);

export const context = z.string(expected('the name of a context')).min(1).max(300);

/** The two slots, in the one order that every section shares. */
export const twoOf = <Item extends z.ZodType<string>>(item: Item, what: string) =>
  z.tuple([item, item], expected(`a list of two ${what}`)).refine(([a, b]) => a !== b, `must be two different ${what}`);

const settle = duration(0, UNIT_MS.h)
  .prefault('20s')
  .describe('How long every proxy may take to learn of a new weight or a new instance.');

const inKubernetes = {
  namespace: kubernetesName.describe('The namespace of the route and its Services.'),
  name: kubernetesName.optional().describe('The name of the route. Defaults to the name of the service.'),
  backends: twoOf(kubernetesName, 'Services')
    .optional()
    .describe('The Service of each slot. Defaults to SERVICE-a and SERVICE-b.'),
  context: context
    .optional()
    .describe("A context of the worker's kubeconfig. Defaults to its current one, or its own cluster."),
  settle,
};

function arn(resource: string, example: string) {
  const wanted = expected(`the ARN of ${example}`);
  return z
    .string(wanted)
    .regex(new RegExp(`^arn:[\\w-]+:elasticloadbalancing:[a-z\\d-]+:\\d{12}:${resource}/[\\w/-]+$`), wanted);
}

const gateway = z.strictObject(
  {
    admin: origins.describe('The admin URL of every replica.'),
    route: identifier.optional().describe('The route to steer. Defaults to the name of the service.'),
    token: secretRef.optional().describe('The token of the admin API.'),
    backends: twoOf(origin, 'URLs')
      .optional()
      .describe('The URL of each slot, in place of --candidate. A workload needs them.'),
  },
  expected('a mapping with admin and route'),
);

const httpRoute = z.strictObject(
  {
    ...inKubernetes,
    features: z
      .array(z.string(), expected('a list of features'))
      .default([])
      .describe('Features that the Gateway has, though its class does not list them.'),
  },
  expected('a mapping with namespace'),
);

const alb = z.strictObject(
  {
    rule: arn('listener(-rule)?/app', 'a rule, or of a listener for its default action').describe(
      'The rule to steer, or a listener for its default action.',
    ),
    backends: twoOf(arn('targetgroup', 'a target group'), 'target groups').describe('The target group of each slot.'),
    settle,
  },
  expected('a mapping with rule and backends'),
);

export const traffic = z
  .strictObject(
    {
      gateway: gateway.optional().describe("Slipway's own gateway."),
      httpRoute: httpRoute.optional().describe('A Gateway API HTTPRoute.'),
      istio: z
        .strictObject(inKubernetes, expected('a mapping with namespace'))
        .optional()
        .describe('An Istio VirtualService.'),
      alb: alb.optional().describe('An AWS Application Load Balancer.'),
    },
    expected('a mapping with gateway, httpRoute, istio or alb'),
  )
  .superRefine(exactlyOne('gateway', 'httpRoute', 'istio', 'alb'));

export type Traffic = z.output<typeof traffic>;
export type Pair = [string, string];
