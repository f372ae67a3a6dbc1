import { z } from 'zod';
import { UNIT_MS } from '../../common/format.js';
import { parseSelector } from '../../common/selector.js';
import {
  duration,
  exactlyOne,
  expected,
  failIn,
  flag,
  headers,
  httpUrl,
  identifier,
  named,
  oneOf,
  secretRef,
  wholeNumber,
} from '../parse/values.js';
import { aStatus } from './gate.js';

const text = (limit: number) => z.string(expected('text in quotes')).min(1, 'must not be empty').max(limit);
const scalar = z.union([z.string().max(1000), z.number(), z.boolean(), z.null()], expected('text, a number or true'));

const jsonChecks = z
  .record(z.string(), scalar, expected('a mapping of paths to values'))
  .superRefine((checks, context) => {
    for (const path of Object.keys(checks).filter((one) => !parseSelector(one))) {
      context.addIssue({ code: 'custom', message: 'must be a path such as $.db.status', path: [path] });
    }
  });

const http = z
  .strictObject(
    {
      url: z
        .union([httpUrl({ path: true, query: true }), secretRef], 'must be a URL, or { secret: NAME }')
        .describe('What to ask. Redirects are not followed.'),
      method: oneOf('GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS').default('GET').describe('How to ask.'),
      headers: headers.default({}).describe('Sent with the request.'),
      host: z
        .string(expected('a host name'))
        .regex(/^[\w.-]+(:\d+)?$/, expected('a host name'))
        .optional()
        .describe("The Host header, if it is not the URL's."),
      body: text(16_384).optional().describe('The body of the request.'),
      contentType: z
        .string()
        .regex(/^[\x20-\x7e]{1,200}$/, expected('a media type'))
        .default('application/json')
        .describe('The type of that body.'),
      status: z
        .union(
          [z.array(aStatus).min(1, 'must not be empty'), aStatus],
          expected('a status, a class such as 2xx, or a list'),
        )
        .transform((value) => [value].flat())
        .prefault('2xx')
        .describe('The statuses that count as up.'),
      contains: text(1000).optional().describe('Text that the reply must hold.'),
      json: jsonChecks.optional().describe('Paths into the reply, and the value that each must have.'),
      certificateValidFor: duration(1000, 400 * UNIT_MS.d)
        .optional()
        .describe("How long the server's certificate must still be valid."),
    },
    expected('a mapping with url'),
  )
  .superRefine(({ url, method, body, contains, json, certificateValidFor }, context) => {
    const fail = failIn(context);
    if (certificateValidFor && typeof url === 'string' && !/^https:/i.test(url))
      fail('needs an https URL', 'certificateValidFor');
    if (body && (method === 'GET' || method === 'HEAD')) fail(`cannot be sent with ${method}`, 'body');
    if ((contains || json) && method === 'HEAD') fail('gets no body to check', 'method');
  });

const socket = {
  host: z
    .string(expected('a host name or an address'))
    .regex(
      /^(?:[\w.-]{1,253}|[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*)$/,
      expected('a host name or an address, with no port'),
    )
    .describe('The server.'),
  port: wholeNumber(1, 65_535).describe('Its port.'),
};

const grpc = z.strictObject(
  {
    ...socket,
    service: z.string(expected('the name of a service')).max(500).default('').describe('Left out, the whole server.'),
    tls: flag.default(false).describe('Whether the server speaks TLS.'),
  },
  expected('a mapping with host and port'),
);

/** The URL is never echoed, since it may hold a password by mistake. */
function database(schemes: string[], example: string) {
  const wanted = `must be a URL such as ${example}, or { secret: NAME }`;
  const url = z
    .string(wanted)
    .max(1000)
    .superRefine((value, context) => {
      const parsed = URL.parse(value);
      const fail = (message: string): void => context.addIssue({ code: 'custom', message });
      if (!parsed?.hostname || !schemes.includes(parsed.protocol.slice(0, -1))) fail(wanted);
      else if (parsed.password || /password/i.test(parsed.search))
        fail('must not hold a password; use password: { secret: NAME }');
      else if (parsed.search) fail('must not have a query; for TLS, set tls: true');
    });
  return {
    url: z.union([url, secretRef], wanted).describe('The server, the user and the database.'),
    password: secretRef.optional().describe("The user's password."),
    tls: flag.default(false).describe('Whether to use TLS, with a verified certificate.'),
    expect: scalar.optional().describe('The first value of the answer.'),
  };
}

const sql = (schemes: string[], example: string) =>
  z.strictObject(
    { ...database(schemes, example), query: text(4000).default('SELECT 1').describe('One statement.') },
    expected('a mapping with url'),
  );

const redis = z.strictObject(
  {
    ...database(['redis', 'rediss'], 'redis://cache:6379'),
    command: z
      .array(z.union([text(1000), z.number()]).transform(String), expected('a list such as [GET, key]'))
      .min(1, 'must not be empty')
      .max(20)
      .prefault(['PING'])
      .describe('A command and its arguments.'),
  },
  expected('a mapping with url'),
);

const PROBE_KINDS = ['http', 'tcp', 'grpc', 'postgres', 'mysql', 'redis'] as const;

const probe = z
  .strictObject(
    {
      http: http.optional().describe('An HTTP request.'),
      tcp: z.strictObject(socket, expected('a mapping with host and port')).optional().describe('An open port.'),
      grpc: grpc.optional().describe("gRPC's health check."),
      postgres: sql(['postgres', 'postgresql'], 'postgres://app@db:5432/shop').optional().describe('A query.'),
      mysql: sql(['mysql', 'mariadb'], 'mysql://app@db:3306/shop').optional().describe('A query.'),
      redis: redis.optional().describe('A command.'),
      timeout: duration(10, UNIT_MS.m).prefault('5s').describe('How long an answer is waited for.'),
      maxLatency: duration(1, UNIT_MS.m).optional().describe('A slower answer counts as down.'),
      critical: flag.default(true).describe('If false, the service is still UP while this probe is down.'),
    },
    expected(`a mapping with one of ${PROBE_KINDS.join(', ')}`),
  )
  .superRefine(exactlyOne(...PROBE_KINDS));

export const probes = named(probe, 'probes', 30);

/** Probes of the spec, by name. */
export const probeNames = z
  .union([z.array(identifier).min(1, 'must not be empty'), identifier], expected('a list of the names of probes'))
  .transform((names) => [...new Set([names].flat())]);

export type Probe = z.output<typeof probe>;
export type Probes = Record<string, Probe>;

export const pickProbes = (all: Probes, names: string[] = Object.keys(all)): Probes =>
  Object.fromEntries(names.map((name) => [name, all[name] as Probe]));
