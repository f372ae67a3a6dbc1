import { z } from 'zod';
import type { ChatMessage } from '../../src/report/message.js';
import type { Notice } from '../../src/runs/events.js';
import { secretRef } from '../../src/spec/parse/values.js';
import type { WebhookEndpoint } from '../../src/spec/service/webhooks.js';
import type { Http } from '../clients/http.js';
import { failure } from '../failures.js';
import { post, revealEndpoint } from './endpoint.js';

const TIMEOUT_MS = 10_000;

export interface NotifierClient {
  /**
   * Delivers one notice, which `message` has in words. It throws `unavailable` to be tried again, so the same
   * `event.id` may come more than once.
   */
  send(event: Notice, message: ChatMessage): Promise<void>;
}

/** The settings of a chat channel that has an incoming webhook. */
export const chatSchema = z.strictObject(
  { url: secretRef.describe('The URL of the incoming webhook, which is a credential.') },
  'must be { url: { secret: NAME } }',
);

/**
 * Returns a notifier that POSTs each notice as JSON. `name` is what errors call the receiver. A 4xx is final, unless it
 * asks for a retry.
 */
export function postingNotifier(
  http: Http,
  name: string,
  endpoint: WebhookEndpoint,
  payloadOf: (event: Notice, message: ChatMessage) => object,
): NotifierClient {
  // This throws for a missing secret, which preflight then reports.
  revealEndpoint(http, name, endpoint);
  return {
    async send(event, message) {
      const request = { id: event.id, payload: payloadOf(event, message), timeoutMs: TIMEOUT_MS };
      const { status, summary, refused } = await post(http, name, endpoint, request);
      if (status >= 300) throw failure(refused ? 'badInput' : 'unavailable', summary);
    },
  };
}
