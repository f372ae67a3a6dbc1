// A notifier that POSTs each notice as plain text, with a bearer token.
import { defineNotifier, failure, httpUrl, secretRef, z } from 'slipway/plugin';

export const plainText = defineNotifier({
  key: 'plainText',
  description: 'A URL that takes each notice as plain text.',
  schema: z.strictObject({
    url: httpUrl({ path: true }).describe('Where to POST.'),
    token: secretRef.describe('The bearer token.'),
  }),
  create({ url, token }, { http }) {
    // The secret is read here, so that preflight finds out if the worker lacks it.
    const authorization = `Bearer ${http.reveal(token)}`;
    return {
      async send(event, { title, body }) {
        const { status, text } = await http.send({
          name: 'the text receiver',
          url,
          method: 'POST',
          headers: { authorization, 'content-type': 'text/plain; charset=utf-8', 'idempotency-key': event.id },
          body: `${title}\n${body}`,
          timeoutMs: 10_000,
        });
        if (status >= 300) throw failure('unavailable', `the text receiver answered ${status}: ${http.redact(text)}`);
      },
    };
  },
});
