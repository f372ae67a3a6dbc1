import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import { template } from '../parse/placeholders.js';
import { duration, expected, headers, httpUrl, oneOf } from '../parse/values.js';

const labelName = z.string().regex(/^[A-Za-z_]\w*$/, expected('the name of a label'));
const labelOrNone = z.string().regex(/^([A-Za-z_]\w*)?$/, expected('the name of a label, or "" for none'));
const labelValue = template(['service', 'version', 'backend']);

export const prometheus = z.strictObject(
  {
    url: httpUrl({ path: true })
      .transform((url) => url.replace(/(\/api\/v1(\/query)?)?\/*$/, ''))
      .describe('The base of the query API.'),
    preset: oneOf('gateway', 'istio', 'envoy', 'traefik', 'opentelemetry', 'micrometer', 'none')
      .default('gateway')
      .describe("Whose series give errors and latency. With none, CloudWatch or the gateway's own counts do."),
    labels: z.record(labelName, labelValue).default({}).describe("Labels that both sides' series must have."),
    sideLabel: labelName.optional().describe('The label that tells the sides apart.'),
    candidate: labelValue.optional().describe("That label's value on the candidate."),
    stable: labelValue.optional().describe("That label's value on stable. Defaults to any other."),
    routeLabel: labelOrNone.optional().describe("The label that holds a request's route, such as /items/{id}."),
    methodLabel: labelOrNone.optional().describe("The label that holds a request's method."),
    instanceLabel: labelOrNone.optional().describe('The label that names the instance which served a request.'),
    headers: headers.default({}).describe('Sent with every query.'),
    delay: duration(0, 10 * UNIT_MS.m)
      .prefault('2s')
      .describe('How long a sample may take to become queryable.'),
  },
  expected('a mapping with url'),
);
