import type { Message } from '../../src/report/message.js';

/** Blocks of plain text, so that no version or reason can mention a channel or pose as a link. */
export function slackPayload({ title, body }: Message): object {
  const plain = (text: string): object => ({ type: 'plain_text', text, emoji: false });
  const escaped = (text: string): string =>
    text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
  return {
    text: escaped(title),
    mrkdwn: false,
    // A header takes 150 characters.
    blocks: [
      { type: 'header', text: plain([...title].slice(0, 150).join('')) },
      { type: 'section', text: plain(body) },
    ],
  };
}
