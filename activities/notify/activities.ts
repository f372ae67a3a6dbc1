import type { Ruling } from '../../src/analysis/gate/judge.js';
import { messageOf } from '../../src/common/errors.js';
import { messageFor } from '../../src/report/message.js';
import type { Notice, ReleaseEvent } from '../../src/runs/events.js';
import type { Endpoint, Notifier, Webhook } from '../../src/spec/service/webhooks.js';
import type { Http } from '../clients/http.js';
import { failure } from '../failures.js';
import { post, resolve } from './endpoint.js';
import { slackPayload } from './slack.js';
import { teamsPayload } from './teams.js';

const NOTICE_TIMEOUT_MS = 10_000;

export interface NotifyActivities {
  /** Checks that this worker has every secret that the webhooks and the notifiers name. It calls none of them. */
  checkEndpoints(webhooks: Webhook[], notifiers: Notifier[]): Promise<void>;
  askWebhook(webhook: Webhook, event: ReleaseEvent): Promise<Ruling>;
  sendNotice(notifier: Notifier, event: Notice): Promise<void>;
}

function channelOf({ slack, teams, webhook }: Notifier): {
  name: string;
  endpoint: Endpoint;
  payload(event: Notice): object;
} {
  if (slack) return { name: 'Slack', endpoint: slack, payload: (event) => slackPayload(messageFor(event)) };
  if (teams) return { name: 'Teams', endpoint: teams, payload: (event) => teamsPayload(messageFor(event)) };
  return { name: 'the notification webhook', endpoint: webhook as Endpoint, payload: (event) => event };
}

export function notifyActivities(newHttp: () => Http): NotifyActivities {
  return {
    async checkEndpoints(webhooks, notifiers) {
      for (const webhook of webhooks) resolve(newHttp(), `webhook ${webhook.name}`, webhook);
      for (const { name, endpoint } of notifiers.map(channelOf)) resolve(newHttp(), name, endpoint);
    },

    async askWebhook(webhook, event) {
      try {
        const message = { id: event.id, payload: event, timeoutMs: webhook.timeout };
        const { status, said, refused } = await post(newHttp(), `webhook ${webhook.name}`, webhook, message);
        const verdict = refused ? 'fail' : status < 300 && status !== 202 ? 'pass' : 'wait';
        return { verdict, reason: said, undecided: verdict === 'wait' };
      } catch (error) {
        return { verdict: 'wait', reason: messageOf(error), undecided: true };
      }
    },

    async sendNotice(notifier, event) {
      const { name, endpoint, payload } = channelOf(notifier);
      const message = { id: event.id, payload: payload(event), timeoutMs: NOTICE_TIMEOUT_MS };
      const { status, said, refused } = await post(newHttp(), name, endpoint, message);
      if (status >= 300) throw failure(refused ? 'badInput' : 'unavailable', said);
    },
  };
}
