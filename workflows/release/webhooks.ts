import { isCancellation } from '@temporalio/workflow';
import { combine } from '../../src/analysis/gate/combine.js';
import type { Ruling } from '../../src/analysis/gate/judge.js';
import { webhooksDue } from '../../src/release/moves.js';
import { eventOf } from '../../src/runs/events.js';
import type { Webhook } from '../../src/spec/service/webhooks.js';
import { activities, lasting, reasonOf } from '../shared/activities.js';
import { now } from '../shared/visibility.js';
import type { Run } from './run.js';

/** In the background, so that the gate keeps judging and the lease stays alive through a slow call. */
function ask(run: Run, webhook: Webhook, when: string, key: string, reason: string): void {
  const { state } = run;
  const answers = state.webhooks;
  const event = eventOf({ ...run.status, reason }, run.candidate, `gate.${when}`, `${key}_${state.overruled}`, now());
  const settle = (ruling: Ruling): void => {
    run.calling.delete(key);
    answers[key] = ruling;
    if (ruling.verdict === 'wait') return;
    if (ruling.verdict === 'pass') run.note(`passed ${when} webhook`, ruling.reason, 'gate');
    run.woken = true;
  };
  run.calling.add(key);
  activities(`Ask the webhook ${webhook.name}`, 1000, lasting(webhook.timeout))
    .askWebhook(webhook, event)
    .then(settle, (error: unknown) => {
      if (!isCancellation(error)) settle({ verdict: 'wait', reason: reasonOf(error), undecided: true });
    });
}

/**
 * Webhooks are asked once the gate has passed the step, and again each window until they answer. Those of the promotion
 * wait for those of the step, since they may act on being called.
 */
export function withWebhooks(run: Run, gate: Ruling): Ruling {
  const { state } = run;
  return webhooksDue(run.plan.settings, state).reduce((soFar, { when, webhooks }) => {
    const rulings = webhooks.map((webhook): Ruling | undefined => {
      const key = `${when}_${state.current + 1}_${webhook.name}`;
      const answer = state.webhooks[key];
      if (answer && answer.verdict !== 'wait') return answer;
      if (soFar.verdict !== 'pass') return undefined;
      if (!run.calling.has(key) && !state.paused && !state.forced) ask(run, webhook, when, key, gate.reason);
      return answer ?? { verdict: 'wait', reason: `waiting for webhook ${webhook.name}`, undecided: true };
    });
    return combine(soFar, ...rulings);
  }, gate);
}
