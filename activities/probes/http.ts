import { isIP } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { buildConnector, Client, type Dispatcher } from 'undici';
import { PROBE_HEADER } from '../../src/common/endpoints.js';
import { formatDuration, formatSetting } from '../../src/common/format.js';
import { parseSelector, type Selector } from '../../src/common/selector.js';
import { isAmong } from '../../src/common/statuses.js';
import type { Probe } from '../../src/spec/service/probes.js';
import { parseJson, readBounded } from '../clients/http.js';
import type { Secrets } from '../clients/secrets.js';
import { failure } from '../failures.js';
import { closing, Finding, type Prober, shown } from './prober.js';

type Settings = NonNullable<Probe['http']>;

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
    // A member of a list that lacks the field is a finding, and not something to pass over.
    return found.length === 0 && step === 'any' ? [undefined] : found;
  });
}

function checkBody(text: string, { contains, json }: Settings): void {
  if (contains && !text.includes(contains)) throw new Finding(`the reply does not contain ${shown(contains)}`);
  if (!json) return;
  const document = parseJson(text.replace(/^\ufeff/, ''));
  if (document === undefined) throw new Finding('the reply is not JSON');
  for (const [path, wanted] of Object.entries(json)) {
    const found = valuesAt(document, parseSelector(path) ?? []);
    const wrong = (found.length > 0 ? found : [undefined]).filter((value) => value !== wanted);
    if (wrong.length > 0) throw new Finding(`${path} is ${shown(wrong[0])}, not ${shown(wanted)}`);
  }
}

/** An HTTP probe, in the parts that a load test uses with connections of its own. */
export interface HttpCheck {
  origin: string;
  connect: buildConnector.connector;
  ask(dispatcher: Dispatcher, signal: AbortSignal): Promise<void>;
}

export function httpCheck(settings: Settings, secrets: Secrets): HttpCheck {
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
  // A resumed session shows no certificate.
  const connector = buildConnector({ timeout: 60_000, maxCachedSessions: 0 });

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
        return done(new Finding(`its certificate expires in ${formatDuration(left)}; the limit is ${limit}`), null);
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
      // To its end, so that a reply which breaks off is no success.
      else for await (const _ of reply.body);
      if (!isAmong(String(reply.statusCode), status)) throw new Finding(`answered ${reply.statusCode}`);
      checkBody(text, settings);
    },
  };
}

/** On a new connection each time: one that is kept would go on working after new ones had ceased to. */
export function httpProber(settings: Settings, secrets: Secrets): Prober {
  const { origin, connect, ask } = httpCheck(settings, secrets);
  return (signal) => {
    const client = new Client(origin, { connect });
    return closing(
      signal,
      () => client.destroy(null, () => undefined),
      () => ask(client, signal),
    );
  };
}
