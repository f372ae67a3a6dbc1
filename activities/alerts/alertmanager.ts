import { z } from 'zod';
import { oneLine } from '../../src/common/format.js';
import { escapeRegExp, fillTemplate } from '../../src/common/template.js';
import { template } from '../../src/spec/parse/placeholders.js';
import { expected, headers, httpUrl, mapping } from '../../src/spec/parse/values.js';
import type { Http } from '../clients/http.js';
import { defineAlertSource } from '../define.js';
import { failure } from '../failures.js';
import type { AlertSource } from './source.js';

const TIMEOUT_MS = 5000;

const aMatcher = expected('one matcher with its value in double quotes, such as severity="page"');
const matcher = template(['service']).regex(/^\s*[A-Za-z_]\w*\s*(?:=~|!~|!=|=)\s*"(?:\\.|[^"\\])*"\s*$/, aMatcher);

const schema = mapping({
  url: httpUrl({ path: true })
    .transform((url) => url.replace(/(\/api\/v2(\/alerts)?)?\/*$/, ''))
    .prefault('http://127.0.0.1:9093')
    .describe('The base of its API.'),
  matchers: z
    .array(matcher, expected('a list of matchers'))
    .min(1, 'needs at least one matcher')
    .max(20, 'may have 20 matchers at most')
    .prefault(['service="{{service}}"'])
    .describe('An alert counts if it meets them all.'),
  headers: headers.default({}).describe('Sent with every call.'),
});

const listing = z.array(
  z.object({
    fingerprint: z.string(),
    labels: z.record(z.string(), z.string()),
    status: z.object({ state: z.string() }),
  }),
);

function filterOf(text: string, service: string): string {
  const isPattern = /^\s*\w+\s*[=!]~/.test(text);
  return fillTemplate(text.trim(), () => (isPattern ? escapeRegExp(service).replaceAll('\\', '\\\\') : service));
}

/** Names an alert. One rule can fire for many series, so the labels are part of the name. */
function nameOf({ alertname = 'without a name', ...labels }: Record<string, string>, service: string): string {
  const telling = Object.entries(labels).filter(([, value]) => value !== service);
  return telling.length > 0 ? `${alertname} (${telling.map((pair) => pair.join('=')).join(', ')})` : alertname;
}

function alertmanagerSource(
  { url, matchers, headers }: z.output<typeof schema>,
  service: string,
  http: Http,
): AlertSource {
  const name = `Alertmanager ${url}`;
  // Muted alerts are asked for too, so that a silence which runs out is not taken for a new alert.
  const query = new URLSearchParams({ active: 'true', silenced: 'true', inhibited: 'true' });
  for (const text of matchers) query.append('filter', filterOf(text, service));

  return {
    async read() {
      const { status, text, json } = await http.send({
        name,
        url: `${url}/api/v2/alerts?${query}`,
        method: 'GET',
        headers: { accept: 'application/json', ...http.headers(headers) },
        timeoutMs: TIMEOUT_MS,
      });
      if (status !== 200) {
        const said = oneLine(http.redact(text), 200);
        throw failure(status === 400 ? 'badInput' : 'unavailable', `${name} answered ${status}${said && `: ${said}`}`);
      }
      const alerts = listing.safeParse(json).data;
      if (!alerts) throw failure('unavailable', `${name} answered with something that is not a list of alerts`);
      return alerts.map(({ fingerprint, labels, status: { state } }) => ({
        id: `alertmanager ${fingerprint}`,
        name: http.redact(nameOf(labels, service)),
        state: state === 'suppressed' ? 'muted' : 'firing',
      }));
    },
  };
}

export const alertmanager = defineAlertSource({
  key: 'alertmanager',
  description: 'A Prometheus Alertmanager, or anything with its API.',
  schema,
  create: (settings, { target, http }) => alertmanagerSource(settings, target.service, http),
});
