import { z } from 'zod';
import { endpoint } from '../../src/spec/service/webhooks.js';
import { defineNotifier } from '../define.js';
import { postingNotifier } from './notifier.js';

export const webhook = defineNotifier({
  key: 'webhook',
  description: 'Your own endpoint.',
  schema: z.strictObject(endpoint, 'must be a mapping with url'),
  create: (settings, { http }) => postingNotifier(http, 'the notification webhook', settings, (event) => event),
});
