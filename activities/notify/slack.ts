import type { ChatMessage } from '../../src/report/message.js';
import { defineNotifier } from '../define.js';
import { chatSchema, postingNotifier } from './notifier.js';

/** Uses blocks of plain text, so that no version or reason can mention a channel or pose as a link. */
function slackPayload({ title, body }: ChatMessage): object {
  const plain = (text: string): object => ({ type: 'plain_text', text, emoji: false });
  const escaped = (text: string): string =>
    text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
  return {
    text: escaped(title),
    mrkdwn: false,
    // Slack allows 150 characters in a header.
    blocks: [
      { type: 'header', text: plain([...title].slice(0, 150).join('')) },
      { type: 'section', text: plain(body) },
    ],
  };
}

export const slack = defineNotifier({
  key: 'slack',
  description: 'A Slack channel.',
  schema: chatSchema,
  create: (settings, { http }) => postingNotifier(http, 'Slack', settings, (_, message) => slackPayload(message)),
});
