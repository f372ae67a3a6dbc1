import { z } from 'zod';
import { expected } from '../../src/spec/parse/values.js';
import { endpoint } from '../../src/spec/service/webhooks.js';
import type { Http } from '../clients/http.js';
import { defineFault } from '../define.js';
import { failure } from '../failures.js';
import { post, revealEndpoint } from '../notify/endpoint.js';
import { hooksSchema } from './hooks.js';
import type { FaultOwner, Injector } from './injector.js';

const schema = hooksSchema(z.strictObject(endpoint, expected('a mapping with url')));

const GONE = [404, 410];

function webhookInjector(http: Http, hooks: z.output<typeof schema>, { service, name }: FaultOwner): Injector {
  function call(action: 'inject' | 'undo'): ReturnType<typeof post> {
    const id = `${name}_${action}`;
    const payload = { id, event: `fault.${action}`, at: new Date().toISOString(), service, fault: name };
    return post(http, `the ${action} webhook`, hooks[action], { id, payload, timeoutMs: hooks.timeout });
  }
  return {
    async selectTargets() {
      for (const action of ['inject', 'undo'] as const) revealEndpoint(http, `the ${action} webhook`, hooks[action]);
      const { url } = hooks.inject;
      return { what: `call ${typeof url === 'string' ? url : `the URL in the secret ${url.secret}`}`, victims: [] };
    },
    async inject() {
      const { status, summary, refused } = await call('inject');
      if (status >= 300) throw failure(refused ? 'refused' : 'unavailable', summary);
    },
    observe: async () => ({}),
    async undo() {
      // A 404 or a 410 is taken to mean that the fault is gone. If the URL is wrong instead, the probes show that it is
      // not.
      const { status, summary } = await call('undo');
      if (status >= 300 && !GONE.includes(status)) throw failure('unavailable', summary);
      return undefined;
    },
    whyNotRecovered: async () => undefined,
  };
}

export const webhook = defineFault({
  key: 'webhook',
  description: 'Two URLs of your own.',
  schema,
  unknownBlastRadius: true,
  create: (hooks, { http, target }) => webhookInjector(http, hooks, target),
});
