import type { GateResult } from '../../src/analysis/gate/judge.js';
import { messageOf } from '../../src/common/errors.js';
import { messageFor } from '../../src/report/message.js';
import type { Notice, ReleaseEvent } from '../../src/runs/events.js';
import type { Notifier, Webhook } from '../../src/spec/service/webhooks.js';
import type { Http } from '../clients/http.js';
import { post, revealEndpoint } from './endpoint.js';
import type { NotifierClient } from './notifier.js';

export interface NotifyActivities {
  /** Checks that this worker has every notifier, and every secret that the webhooks and notifiers name. It calls none of them. */
  checkEndpoints(webhooks: Webhook[], notifiers: Notifier[]): Promise<void>;
  askWebhook(webhook: Webhook, event: ReleaseEvent): Promise<GateResult>;
  sendNotice(notifier: Notifier, event: Notice): Promise<void>;
}

export interface NotifyAdapters {
  newHttp(): Http;
  notifierFor(notifier: Notifier): NotifierClient;
}

export function notifyActivities({ newHttp, notifierFor }: NotifyAdapters): NotifyActivities {
  return {
    async checkEndpoints(webhooks, notifiers) {
      for (const webhook of webhooks) revealEndpoint(newHttp(), `webhook ${webhook.name}`, webhook);
      for (const notifier of notifiers) notifierFor(notifier);
    },

    async askWebhook(webhook, event) {
      try {
        const message = { id: event.id, payload: event, timeoutMs: webhook.timeout };
        const { status, summary, refused } = await post(newHttp(), `webhook ${webhook.name}`, webhook, message);
        if (refused) return { verdict: 'fail', reason: summary, undecided: false };
        // A 202 means that the receiver has not decided yet.
        const verdict = status < 300 && status !== 202 ? 'pass' : 'wait';
        return { verdict, reason: summary, undecided: verdict === 'wait' };
      } catch (error) {
        return { verdict: 'wait', reason: messageOf(error), undecided: true };
      }
    },

    async sendNotice(notifier, event) {
      await notifierFor(notifier).send(event, messageFor(event));
    },
  };
}
