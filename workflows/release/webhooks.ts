import { isCancellation } from '@temporalio/workflow';
import { combine } from '../../src/gate/combine.js';
import type { Ruling } from '../../src/gate/judge.js';
import { eventOf } from '../../src/release/events.js';
import { webhooksDue } from '../../src/release/moves.js';
import type { Webhook } from '../../src/spec/webhooks.js';
import { activities, lasting, reasonOf } from '../calls.js';
import { now, type Run } from './run.js';

/** In the background, so that the gate keeps judging and the lease stays alive through a slow call. */
function ask(run: Run, webhook: Webhook, when: string, key: string): void {
  const { state } = run;
  const answers = state.webhooks;
  const event = eventOf(run.status, run.plan.candidate, `gate.${when}`, `${key}_${state.overruled}`, now());
  const settle = (ruling: Ruling): void => {
    run.calling.delete(key);
    answers[key] = ruling;
    if (ruling.verdict === 'wait') return;
    if (ruling.verdict === 'pass') run.note('webhook passed', ruling.reason, webhook.name);
    run.woken = true;
  };
  run.calling.add(key);
  activities(`Ask the webhook ${webhook.name}`, 1000, lasting(webhook.timeout))
    .askWebhook(webhook, event)
    .then(settle, (error: unknown) => {
      if (!isCancellation(error)) settle({ verdict: 'wait', reason: reasonOf(error), undecided: true });
    });
}

/** Webhooks are asked once the gate has passed the step, and again each window until they answer. */
export function withWebhooks(run: Run, gate: Ruling): Ruling {
  const { state } = run;
  const rulings = webhooksDue(run.plan.settings, state).map(({ webhook, when }): Ruling | undefined => {
    const key = `${when}_${state.current + 1}_${webhook.name}`;
    const answer = state.webhooks[key];
    if (answer && answer.verdict !== 'wait') return answer;
    if (gate.verdict !== 'pass') return undefined;
    if (!run.calling.has(key) && !state.paused && !state.forced) ask(run, webhook, when, key);
    return answer ?? { verdict: 'wait', reason: `waiting for webhook ${webhook.name}`, undecided: true };
  });
  return combine(gate, ...rulings);
}
