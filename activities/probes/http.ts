import { isIP } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { buildConnector, Dispatcher } from 'undici';
import { z } from 'zod';
import { PROBE_HEADER } from '../../src/common/endpoints.js';
import { formatDuration, formatSetting, UNIT_MS } from '../../src/common/format.js';
import { parseSelector, type Selector } from '../../src/common/selector.js';
import { matchesStatus } from '../../src/common/statuses.js';
import { duration, expected, failIn, headers, httpUrl, oneOf, secretRef } from '../../src/spec/parse/values.js';
import { aStatus } from '../../src/spec/service/gate.js';
import { parseJson, readBounded } from '../clients/http.js';
import type { Secrets } from '../clients/secrets.js';
import { defineProbe } from '../define.js';
import { failure } from '../failures.js';
import { CheckFailed, describeValue, type Prober, withCleanup } from './prober.js';
import { boundedText, scalar } from './settings.js';

const jsonChecks = z
  .record(z.string(), scalar, expected('a mapping of paths to values'))
  .superRefine((checks, context) => {
    for (const path of Object.keys(checks).filter((one) => !parseSelector(one))) {
      context.addIssue({ code: 'custom', message: 'must be a path such as $.db.status', path: [path] });
    }
  });

const schema = z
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
      body: boundedText(16_384).optional().describe('The body of the request.'),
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
      contains: boundedText(1000).optional().describe('Text that the reply must hold.'),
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

type Settings = z.output<typeof schema>;

const MAX_DEPTH = 100;

function valuesAt(value: unknown, [step, ...rest]: Selector, depth = 0): unknown[] {
  if (step === undefined) return [value];
  const children = typeof value === 'object' && value !== null && depth < MAX_DEPTH ? Object.entries(value) : [];
  if (step === 'deep') {
    return [
      ...valuesAt(value, rest, depth),
      ...children.flatMap(([, child]) => valuesAt(child, [step, ...rest], depth + 1)),
    ];
  }
  const named = children.filter(([key]) => step === 'any' || key === step.name);
  return named.flatMap(([, child]) => {
    const found = valuesAt(child, rest, depth + 1);
    // A member of a list that lacks the field fails the probe, so it is kept as undefined.
    return found.length === 0 && step === 'any' ? [undefined] : found;
  });
}

function checkBody(text: string, { contains, json }: Settings): void {
  if (contains && !text.includes(contains))
    throw new CheckFailed(`the reply does not contain ${describeValue(contains)}`);
  if (!json) return;
  const document = parseJson(text.replace(/^\ufeff/, ''));
  if (document === undefined) throw new CheckFailed('the reply is not JSON');
  for (const [path, wanted] of Object.entries(json)) {
    const found = valuesAt(document, parseSelector(path) ?? []);
    const wrong = (found.length > 0 ? found : [undefined]).filter((value) => value !== wanted);
    if (wrong.length > 0) throw new CheckFailed(`${path} is ${describeValue(wrong[0])}, not ${describeValue(wanted)}`);
  }
}

/** The parts of an HTTP probe, which a load test uses with connections of its own. */
export interface HttpCheck {
  origin: string;
  connect: buildConnector.connector;
  ask(dispatcher: Dispatcher, signal: AbortSignal): Promise<void>;
}

export async function httpCheck(settings: Settings, secrets: Secrets): Promise<HttpCheck> {
  const undici = await import('undici');
  const { method, body, host, contentType, status, certificateValidFor } = settings;
  const url = URL.parse(secrets.reveal(settings.url));
  if (!url || !/^https?:$/.test(url.protocol)) throw failure('badInput', 'its secret is not an HTTP URL');
  if (certificateValidFor && url.protocol !== 'https:')
    throw failure('badInput', 'certificateValidFor needs an https URL');
  const login = url.username && btoa(`${decodeURIComponent(url.username)}:${decodeURIComponent(url.password)}`);
  const own = Object.entries(secrets.headers(settings.headers)).map(([name, value]) => [name.toLowerCase(), value]);
  const headers = {
    'user-agent': 'slipway-probe',
    [PROBE_HEADER]: '1',
    ...(login && { authorization: `Basic ${login}` }),
    ...(host && { host }),
    ...(body && { 'content-type': contentType }),
    ...Object.fromEntries(own),
  };
  const name = (host?.replace(/:\d+$/, '') ?? url.hostname).replace(/[[\]]/g, '');
  // TLS sessions are not resumed, since a resumed one shows no certificate.
  const connector = undici.buildConnector({ timeout: 60_000, maxCachedSessions: 0 });

  return {
    origin: url.origin,
    connect: (options, done) =>
      connector({ ...options, servername: isIP(name) ? undefined : name }, (error, socket) => {
        if (error) return done(error, null);
        const left =
          certificateValidFor && Date.parse((socket as TLSSocket).getPeerCertificate().valid_to) - Date.now();
        if (left === undefined || left >= (certificateValidFor ?? 0)) return done(null, socket);
        socket.destroy();
        const limit = formatSetting(certificateValidFor ?? 0);
        return done(new CheckFailed(`its certificate expires in ${formatDuration(left)}; the limit is ${limit}`), null);
      }),
    async ask(dispatcher, signal) {
      const path = url.pathname + url.search;
      const reply = await dispatcher.request({
        path,
        method,
        headers,
        body,
        signal,
        headersTimeout: 0,
        bodyTimeout: 0,
      });
      const reads = settings.contains ?? settings.json;
      let text = '';
      if (reads) text = await readBounded(reply.body);
      // The body is read to its end in any case, so that a reply which breaks off is a failure.
      else for await (const _ of reply.body);
      if (!matchesStatus(String(reply.statusCode), status)) throw new CheckFailed(`answered ${reply.statusCode}`);
      checkBody(text, settings);
    },
  };
}

/**
 * Opens a new connection for each round. One that was kept would go on working after new ones had stopped being
 * accepted.
 */
async function httpProber(settings: Settings, secrets: Secrets): Promise<Prober> {
  const { Client } = await import('undici');
  const { origin, connect, ask } = await httpCheck(settings, secrets);
  return (signal) => {
    const client = new Client(origin, { connect });
    return withCleanup(
      signal,
      () => client.destroy(null, () => undefined),
      () => ask(client, signal),
    );
  };
}

export const http = defineProbe({
  key: 'http',
  description: 'An HTTP request.',
  schema,
  create: (settings, { secrets }) => httpProber(settings, secrets),
});
