import { oneLine } from '../common/format.js';
import type { ReleaseEvent } from '../release/events.js';
import { headline, type Tone, toneOf } from './headline.js';

/** An event as a chat message. It is plain text: each channel keeps it so in its own way. */
export interface Message {
  title: string;
  body: string;
  tone: Tone;
}

export function messageFor(event: ReleaseEvent): Message {
  const { service, version, phase, reason } = event;
  const advice = {
    'awaiting-approval': `To go on: slipway approve ${service}`,
    paused: `To decide: slipway resume, promote or rollback ${service}`,
    'not-restored': 'Traffic may still be on the candidate. Check the router now.',
  }[phase as string];
  return {
    title: `${service} ${oneLine(version, 60)}: ${event.event === 'started' ? 'release started' : headline(event).toLowerCase()}`,
    body: [oneLine(reason, 1000) || headline(event), advice].filter(Boolean).join('\n'),
    tone: toneOf(phase),
  };
}
