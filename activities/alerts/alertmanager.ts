import { z } from 'zod';
import { oneLine } from '../../src/common/format.js';
import { escapeRegExp, fill } from '../../src/common/template.js';
import type { AlertSettings } from '../../src/spec/service/alerts.js';
import type { Http } from '../clients/http.js';
import { failure } from '../failures.js';
import type { AlertSource } from './source.js';

const TIMEOUT_MS = 5000;

const listing = z.array(
  z.object({
    fingerprint: z.string(),
    labels: z.record(z.string(), z.string()),
    status: z.object({ state: z.string() }),
  }),
);

function filterOf(matcher: string, service: string): string {
  const isPattern = /^\s*\w+\s*[=!]~/.test(matcher);
  return fill(matcher.trim(), () => (isPattern ? escapeRegExp(service).replaceAll('\\', '\\\\') : service));
}

/** One rule can fire for many series, so its labels are part of the name. */
function nameOf({ alertname = 'without a name', ...labels }: Record<string, string>, service: string): string {
  const telling = Object.entries(labels).filter(([, value]) => value !== service);
  return telling.length > 0 ? `${alertname} (${telling.map((pair) => pair.join('=')).join(', ')})` : alertname;
}

export function alertmanager(
  { url, matchers, headers }: NonNullable<AlertSettings['alertmanager']>,
  service: string,
  http: Http,
): AlertSource {
  const name = `Alertmanager ${url}`;
  // Muted alerts are asked for too, so that a silence which runs out is not taken for a new alert.
  const query = new URLSearchParams({ active: 'true', silenced: 'true', inhibited: 'true' });
  for (const matcher of matchers) query.append('filter', filterOf(matcher, service));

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
