import { oneLine } from '../common/format.js';
import type { Notice, ReleaseEvent } from '../runs/events.js';
import { headline, type Tone, toneOf } from './headline.js';

/** An event as a chat message. It is plain text, which each notifier escapes in its own way. */
export interface ChatMessage {
  title: string;
  body: string;
  tone: Tone;
}

/** Returns what a person should do next, if anything. */
export function adviceFor({ service, phase }: Pick<ReleaseEvent, 'service' | 'phase'>): string | undefined {
  return {
    'awaiting-approval': `To go on: slipway approve ${service}`,
    paused: `To decide: slipway resume, promote or rollback ${service}`,
    'not-restored': 'Traffic may still be on the candidate. Check the router now.',
  }[phase as string];
}

export function messageFor(event: Notice): ChatMessage {
  if ('kind' in event)
    return { title: `${event.service}: ${event.title}`, body: oneLine(event.reason, 1000), tone: event.tone };
  const { service, version, phase, reason } = event;
  const wave = event.wave ? `, wave ${event.wave}` : '';
  const news = event.event === 'started' ? 'release started' : headline(event).toLowerCase();
  return {
    title: `${service} ${oneLine(version, 60)}${wave}: ${news}`,
    body: [oneLine(reason, 1000) || headline(event), adviceFor(event)].filter(Boolean).join('\n'),
    tone: toneOf(phase),
  };
}
